"""The default method, `augmented`, which tunes its own steps and multipliers."""
