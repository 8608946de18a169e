"""Checks and warnings that involve a whole scenario, and the remedies that they offer."""
