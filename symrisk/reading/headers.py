"""What the names of columns say of their content."""

from __future__ import annotations

import re

from symrisk.reading.grids import column_key

LOSS_NAMES = (
    *("loss", "losses", "amount", "amounts", "severity"),
    *("loss amount", "claim amount", "claim size"),
)
_LABEL = re.compile(r"(?:.* )?(?:id|no\.?|nr\.?|number|index|year|month|date|policy|code|age)")


def is_label(name: str) -> bool:
    """Whether a column of this name tells rows apart, and holds no amounts."""
    return bool(_LABEL.fullmatch(column_key(name)))
