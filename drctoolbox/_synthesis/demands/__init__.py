"""Designs for several plants, or with limits, a region or a margin, in any combination."""
