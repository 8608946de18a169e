"""Optima over time: which patterns of powers to send, and each for what fraction of the slots."""
