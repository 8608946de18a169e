"""Built-in methods that need more than a price. Each is a batched `Policy`."""
