"""Messages, addresses, keys and sockets."""
