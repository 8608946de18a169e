"""Comparisons: several methods on the same networks and the same draws."""
