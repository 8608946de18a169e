"""The operating system: files, locks, signals, standard streams and scheduling."""
