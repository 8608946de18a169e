"""Grids of runs over scenario keys and seeds."""
