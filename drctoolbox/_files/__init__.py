"""Models in and out of .mat files."""
