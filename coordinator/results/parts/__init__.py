"""Allocations, optima and schedules, turned into the parts of a summary in `schema.py`."""
