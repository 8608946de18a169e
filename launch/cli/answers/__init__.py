"""What `run`, `solve`, `sweep` and `compare` print: the verdict first, and on one screen."""
