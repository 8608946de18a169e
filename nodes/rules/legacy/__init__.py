"""Frozen code of earlier revisions. Stored runs resume on it, so no bit may change."""
