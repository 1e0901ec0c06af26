"""Designs against the spectral set, and against sources that are not all white."""
