"""The commands that run many trials: sweep and compare."""
