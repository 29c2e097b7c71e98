"""The `bluesky-tomo` command."""

from bluesky_tomo.cli.entry import main

__all__ = ["main"]
