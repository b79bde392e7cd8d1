"""The `symrisk` command: arguments in, text out."""

from symrisk.cli.program import main

__all__ = ["main"]
