"""Turns a formula into straight-line Python.

A formula never branches on data, so running it once on symbols shows all that it does. What depends on constants and
parameters alone is worked out once, and what no result needs is left out. The rest is done in the same order on the
same doubles, so the code gives the formula's own bits. Where an array would hold an infinity or NaN that Python's
floats refuse, the code raises `ArithmeticError` or `ValueError`, and the caller asks the formula itself.
"""
