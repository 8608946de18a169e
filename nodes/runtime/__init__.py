"""Processes: the link's loop, the node that is their parent, joining, and the sockets to peers."""
