"""Controllers of a given order or structure."""
