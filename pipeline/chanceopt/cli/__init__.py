"""The `chanceopt` command. It parses arguments, calls the library, and prints text or JSON."""

from chanceopt.cli.running import main

__all__ = ["main"]
