"""Regulators and estimators of the textbooks."""
