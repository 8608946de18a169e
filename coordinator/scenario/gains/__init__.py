"""From an array that was read to the linear gains of one network. `given` is the way in."""
