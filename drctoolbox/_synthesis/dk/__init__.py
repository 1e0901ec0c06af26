"""Designs against an uncertain plant."""
