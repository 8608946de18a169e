"""What powers can be chosen for. Each objective has a value, a gap and a central solver."""
