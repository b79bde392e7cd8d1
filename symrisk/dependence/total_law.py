"""The base of the laws that are the total of a vector."""

from __future__ import annotations

from typing import Any

from symrisk.core.distribution import Distribution


class TotalLaw(Distribution):
    """The argument is a vector."""

    _name = "total"

    @classmethod
    def _rebuild(cls, *args: Any) -> Any:
        return args[0]._total()

    @property
    def _vector(self) -> Any:
        return self.args[0]

    @property
    def _laws(self) -> tuple[Any, ...]:
        return self._vector._marginals

    @property
    def _has_density(self) -> bool:
        return any(law._has_density for law in self._laws)

    @property
    def _has_atoms(self) -> bool:
        return all(law._has_atoms for law in self._laws)
