"""The link from a recognised law back to what the user typed, which `cross_check` follows."""

from __future__ import annotations

from typing import Any


def recognised(law: Any, typed: Any) -> Any:
    """A copy of a law that knows its origin. The link is no part of its value, or of a pickle."""
    copy = law._raw(*law.args)
    copy._origin_as_typed = typed
    return copy


def origin_of(law: Any) -> Any:
    """The law as it was typed."""
    return getattr(law, "_origin_as_typed", law)
