"""Numbers and responses computed from a model. Nothing here draws."""
