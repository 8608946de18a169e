"""Update rules: what one is, the built-in ones, and their catalogue."""
