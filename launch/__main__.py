"""Lets `python -m sinrlab.launch` stand for the command `sinrlab`."""

from .cli import main

main()
