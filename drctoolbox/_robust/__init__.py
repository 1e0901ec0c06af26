"""Ambiguity sets, and the worst case of a given loop over them."""
