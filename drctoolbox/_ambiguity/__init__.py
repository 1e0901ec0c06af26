"""The sets of disturbances, and their fit to data."""
