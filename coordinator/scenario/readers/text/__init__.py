"""Gains in text: delimited, pasted, JSON, Octave and Matrix Market."""
