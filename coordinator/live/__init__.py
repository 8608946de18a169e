"""Steering a running cluster: the actions, the private socket that they come by, and what they do to a scenario."""
