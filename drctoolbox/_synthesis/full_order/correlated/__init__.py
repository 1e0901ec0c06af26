"""Designs against correlated disturbances, and H-infinity, by Riccati equations."""
