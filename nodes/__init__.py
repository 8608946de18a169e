"""What one link runs. Internal: the public names are in `sinrlab.launch`."""

VERSION = "0.3.0"
