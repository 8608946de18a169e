"""The greatest energy efficiency, by Dinkelbach's method, and bounds on it."""
