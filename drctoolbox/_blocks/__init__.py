"""Ordinary models in feedback with blocks: uncertain, tunable or measured."""
