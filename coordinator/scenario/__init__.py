"""From a scenario file to a checked network and its settings."""
