"""Totals of non-negative parts in doubles: arrays, few digits, and observed claims."""
