"""Gains from rows of cells, whichever format held them."""
