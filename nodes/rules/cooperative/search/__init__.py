"""The method `search`. Read `policy.py` first."""
