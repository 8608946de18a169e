"""The best powers and an upper bound, where the problem has local optima."""
