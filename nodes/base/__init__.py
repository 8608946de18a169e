"""What everything else builds on: errors, warnings, arithmetic and registries."""
