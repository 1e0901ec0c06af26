"""Worked examples. Run one with ``python -m drctoolbox.examples.<name>``."""
