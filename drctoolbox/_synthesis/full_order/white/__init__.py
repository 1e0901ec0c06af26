"""Designs against white disturbances, by Riccati equations."""
