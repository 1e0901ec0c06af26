"""The structured singular value, and the analysis of uncertain models."""
