"""Delays in the frequency domain: one search with proven bounds, and the questions that it answers."""
