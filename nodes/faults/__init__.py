"""The corruption layer."""
