"""Pictures of laws and models. matplotlib is imported only when one is drawn."""

from symrisk.plots.pictures import plot

__all__ = ["plot"]
