"""Permits, which keep every limit at a receiver in every slot, whatever rule the links follow.

A protected receiver hands out the room under its limit as credit, and a link may raise its power
only by spending credit. Unspent credit fades at a rate that both ends know, so the receiver can
bound what is still out without hearing from anyone. A lost permit is credit that is never spent:
it costs time, and never safety. `docs/explanation/protection.md` has the proof.

`issuer.py` is the receiver's side, `holder.py` the transmitter's, and `wrapper.py` puts both
around a link.
"""
