"""A network stepped in this process, and what every engine shares: setup and recording."""
