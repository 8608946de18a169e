"""What everything else builds on: errors, warnings, arithmetic, registries and text files."""
