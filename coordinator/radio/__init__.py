"""The medium: a network's gains and constraints, propagation, and how both change in time."""
