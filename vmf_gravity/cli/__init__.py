"""The vmf-gravity command: its parser, its dispatcher and its subcommands."""

from vmf_gravity.cli.dispatch import main

__all__ = ["main"]
