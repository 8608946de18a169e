"""Starting runs and their nodes: on this machine, over SSH, or by hand."""
