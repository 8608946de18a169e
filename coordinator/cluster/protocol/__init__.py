"""The coordinator's side of the wire protocol, without sockets.

See `docs/reference/wire-protocol.md`.
"""
