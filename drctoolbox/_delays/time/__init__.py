"""Delays in the time domain: the simulation of a model with delays."""
