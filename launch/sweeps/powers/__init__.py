"""Powers that were computed elsewhere, as by a neural network, as an entry of a comparison.

`reading.read_powers` is the way in. `tables` opens their source, `axes` finds what each axis is,
and `labels` matches them to the links. `scoring` then measures them as if links transmitted them.
"""
