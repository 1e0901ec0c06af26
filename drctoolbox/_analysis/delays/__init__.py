"""The analysis of models with delays: a search over frequency with proven bounds, and a simulation."""
