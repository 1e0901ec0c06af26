"""Mu synthesis, by D-K iteration and by the tuner."""
