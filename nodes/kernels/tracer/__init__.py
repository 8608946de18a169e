"""Turns a formula into straight-line Python on floats.

A formula that never branches on its data does the same operations on every call. Calling it once
on `Symbol`s therefore shows all that it does, and a `Tape` writes each operation down.
`codegen.py` then makes one function of the tape, with no calls and no dictionaries. Work that
depends only on a link's constants is done once, and work that no result needs is left out.

The function does the remaining operations in the formula's order, so it gives the formula's own
bits. Like an array, it gives an infinity or NaN where Python's floats would raise an error.
"""
