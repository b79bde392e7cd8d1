"""Correctly rounded values over a grid, and the files that store them."""

from symrisk.checking.references.building import reference_table
from symrisk.checking.references.loading import read_reference_table

__all__ = ["read_reference_table", "reference_table"]
