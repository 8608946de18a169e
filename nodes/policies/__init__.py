"""Policies: methods that are plain Python for one link, and that exchange vectors.

`base.py` and `observation.py` are what a user sees. `per_link.py` and `batched.py` call a policy's
methods, and turn its mistakes into messages. `nodes/link/policy_link.py` fits them into a slot.
"""
