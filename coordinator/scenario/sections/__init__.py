"""From each table of a scenario file to the objects that a run uses."""
