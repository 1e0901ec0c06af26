"""Designs over a range of radii, and the choice among them by recorded disturbances."""
