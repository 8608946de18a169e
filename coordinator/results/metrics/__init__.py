"""The figures that sinrlab reports, and how they are measured slot by slot."""
