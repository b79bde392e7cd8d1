"""Checking answers, showing derivations, and testing one route against the others."""

from symrisk.checking.crossing import cross_check
from symrisk.checking.explaining import explain
from symrisk.checking.verdicts import verify

__all__ = ["cross_check", "explain", "verify"]
