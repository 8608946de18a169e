"""What is computed from a stored run on request: the paper's bounds, gradients and exports."""
