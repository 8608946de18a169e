"""Readers for the files that users bring: gain matrices, link tables and text."""
