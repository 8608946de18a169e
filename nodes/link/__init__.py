"""One link with no input or output: its settings, its knowledge, its rule behind the faults, and its protocol."""
