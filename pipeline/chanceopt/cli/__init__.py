"""Arguments in, text or JSON out."""

from chanceopt.cli.running import main

__all__ = ["main"]
