"""Steering a running cluster: the actions, their socket, and what they do to a scenario."""
