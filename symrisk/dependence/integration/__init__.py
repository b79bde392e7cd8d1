"""Sums and integrals over the risks of a vector that is joined by a copula."""
