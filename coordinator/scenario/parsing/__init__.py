"""Numbers, units and lists as people write them, and messages about bad ones."""
