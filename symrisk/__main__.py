"""`python -m symrisk` is the `symrisk` command."""

from symrisk.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
