"""The default method, `augmented`, which tunes its own steps and multipliers.

`docs/explanation/algorithms.md` has the equations. A step is made by several parts, each of which
reads its entries of `state` and writes their new values into the dictionary `next_state`.
"""
