"""Copulas: random vectors whose risks are uniform on (0, 1)."""
