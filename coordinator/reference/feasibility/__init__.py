"""Whether any powers meet all constraints, and if not, which are in conflict."""
