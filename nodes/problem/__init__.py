"""A link's own part of the problem: its parameters, limits, utilities and projections."""
