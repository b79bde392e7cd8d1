"""Exact input, special functions, conditions and bounded calculus."""
