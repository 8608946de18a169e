"""Gains from rows of cells, whichever format held them.

`cells` makes the rows. `sheets` takes them from there: to `edge_lists` if they list paths, and else
through `body`, which sets titles and footers aside, to `matrix`, which sets labels aside.
"""
