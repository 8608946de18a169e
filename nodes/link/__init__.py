"""One link with no input or output: its settings, its rule, its wrappers and its protocol."""
