"""The certified optimum of a convex problem."""
