"""A sweep's folder, and its rows on disk."""
