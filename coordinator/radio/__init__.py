"""The medium: a network's gains and limits, propagation, and how both change in time."""
