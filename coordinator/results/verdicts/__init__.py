"""What a run achieved in plain words, and what to try next."""
