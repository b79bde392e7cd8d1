"""Checking answers, showing derivations, and testing one route against the others."""

from symrisk.checking.crossing import cross_check
from symrisk.checking.explaining import explain
from symrisk.checking.references import read_reference_table, reference_table
from symrisk.checking.verdicts import verify

__all__ = ["cross_check", "explain", "read_reference_table", "reference_table", "verify"]
