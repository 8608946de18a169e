"""The coordinator's side of the wire protocol, without sockets. See `docs/wire-protocol.md`."""
