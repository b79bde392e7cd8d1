"""Users' text and files. Nothing that is read here is ever executed."""

from symrisk.reading.losses import read_losses

__all__ = ["read_losses"]
