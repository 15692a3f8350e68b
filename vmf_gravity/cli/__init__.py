"""The vmf-gravity command: the parser, and one file for each command."""

from vmf_gravity.cli.dispatch import main

__all__ = ["main"]
