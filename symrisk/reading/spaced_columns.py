"""Columns that only spaces separate, told apart from numbers such as 34 520."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

from symrisk.errors import ParseError
from symrisk.reading.amounts import is_amount
from symrisk.reading.grids import Grid, Line
from symrisk.reading.numerals import CURRENCY
from symrisk.reading.tokens import quoted

_SAMPLE_ROWS = 200
_QUOTED = r'"(?:[^"]|"")*"(?![^ \t])'
_WORD = r"[^ \t]+"
_UNIT = rf" (?:{CURRENCY}|\([^()]{{1,12}}\))(?![^ \t])"
#: What a cell may be: words up to a wide gap, one word, or a word with its unit.
_PHRASE_CELL = re.compile(rf'{_QUOTED}|{_WORD}(?: (?!"){_WORD})*')
_WORD_CELL = re.compile(rf"{_QUOTED}|{_WORD}")
_UNIT_CELL = re.compile(rf"{_QUOTED}|{_WORD}(?:{_UNIT})?")
_SPACE_IN_NUMBER = re.compile(r"[0-9][ \t]+[0-9]")
_GROUP_SPACE = re.compile(r"(?<![0-9.,])[1-9][0-9]{0,2} [0-9]{3}(?![0-9])")
_PADDED_GROUP = re.compile(r"[0-9] 0[0-9]{2}(?![0-9])")
_COUNTER = re.compile(r"id|no\.?|nr\.?|number|index", re.IGNORECASE)
_FULL_GROUPS = re.compile(r"[0-9]{3}(?: [0-9]{3}){2,}")
#: Fewer rows than this run 1, 2, 3 by chance too easily.
_NUMBERED_ROWS = 4

#: For the words of a header: True if they name several columns, False if one, None if unknown.
Naming = Callable[[Sequence[str]], bool | None]


def _cells(text: str, pattern: re.Pattern[str] = _WORD_CELL) -> list[str]:
    found = pattern.findall(text)
    return [c[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, c) else c for c in found]


def _shape(text: str) -> tuple[bool, ...]:
    return tuple(map(is_amount, _cells(text)))


def _first_row(texts: list[str]) -> int | None:
    """The index of the first row of data, below any titles and the header."""
    shapes = [_shape(text) for text in texts[:_SAMPLE_ROWS]]
    counts = Counter(shape for shape in reversed(shapes) if any(shape))
    if not counts:
        return None
    usual = counts.most_common(1)[0][0]
    first = shapes.index(usual)
    while first and any(shapes[first - 1]) and shapes[first - 1][0] == usual[0]:
        first -= 1
    return first


def _are_numbered(rows: list[str]) -> bool:
    """Whether the rows begin 1, 2, 3, as R numbers them, or 0, 1, 2, as pandas does."""
    firsts = [_cells(row)[0] for row in rows[:_SAMPLE_ROWS]]
    return any(firsts == [str(n + start) for n in range(len(firsts))] for start in (0, 1))


def _are_columns(header: str, body: dict[int, str], naming: Naming) -> bool:
    """Whether the rows, which are given by their numbers, have several cells."""
    rows = list(body.values())
    words, sample = _cells(header), rows[:_SAMPLE_ROWS]
    several = naming(words)
    spaced = [row for row in sample if _SPACE_IN_NUMBER.search(row)]
    if split := [row for row in sample if not is_amount(row) and any(_shape(row))]:
        is_usual = len({*split, *spaced}) > len(set(sample)) / 2
        return bool(several or is_usual and (several is None or _are_numbered(rows)))
    if several and all(re.search("[0-9],[0-9]", row) for row in sample) and not spaced:
        raise ParseError(
            f"row {min(body)}: {quoted(rows[0])} may be one number or two, as spaces separate the "
            f"names above it. If it is one, give column={header!r}; if not, put commas between them"
        )
    if not spaced:
        return False
    # Each row is one number, if its spaces group thousands. Only those are padded, as in 1 050.
    is_padded = any(map(_PADDED_GROUP.search, spaced))
    if not is_padded and (several or len(words) > 1 and header.startswith('"')):
        return True
    # A row with no space is a small amount, unless it could be a first cell alone.
    longest = max(len(_cells(row)[0]) for row in spaced)
    bare = set(sample) - set(spaced)
    has_small = len(bare) >= len(spaced) or any(len(row) > longest for row in bare)
    is_numbered = len(rows) >= _NUMBERED_ROWS - (len(words) > 1) and _are_numbered(rows)
    is_list = all(map(_FULL_GROUPS.fullmatch, sample))
    is_doubtful = several is None or is_numbered or is_list
    if not several and (is_padded or has_small or not is_doubtful):
        return False
    remedy = "remove the spaces inside the numbers"
    if not (is_numbered or is_list):
        remedy += f", or give column={header!r}" if header else ", or add the header loss"
    raise ParseError(
        f"row {list(body)[rows.index(spaced[0])]}: {quoted(spaced[0])} may be one number, or "
        f"{len(_cells(spaced[0]))} that spaces separate. If it is one, {remedy}; "
        "if not, put semicolons between the columns"
    )


def _has_row_names(header: list[str], rows: list[str], pattern: re.Pattern[str]) -> bool:
    """Whether the rows start with a name that the header has no cell for, as R and pandas write."""
    if any(len(_cells(row, pattern)) != len(header) + 1 for row in rows):
        return False
    if all(row.startswith('"') for row in rows):
        return True
    # "1 1 520" under "id loss" is no such row.
    rests = (" ".join(pattern.findall(row)[1:]) for row in rows)
    is_grouped = pattern is not _PHRASE_CELL and all(map(_GROUP_SPACE.search, rests))
    is_named = rows[0].startswith("1") and _COUNTER.fullmatch(header[0])
    return _are_numbered(rows) and not (is_grouped or is_named)


def _layout(header: str, rows: list[str]) -> tuple[re.Pattern[str], list[str]]:
    """The kind of cell with which the rows fit the header, and the header's cells."""
    sample = rows[:_SAMPLE_ROWS]
    is_aligned = all("  " in row or "\t" in row for row in sample)
    for pattern in (_PHRASE_CELL, _WORD_CELL, _UNIT_CELL)[not is_aligned :]:
        widths = {len(_cells(row, pattern)) for row in sample}
        if len(widths) > 1 or widths == {1}:
            continue
        for names in (_cells(header, kind) for kind in (pattern, _PHRASE_CELL, _UNIT_CELL)):
            if not header or widths == {len(names)}:
                return pattern, names
        if _has_row_names(names := _cells(header, pattern), sample, pattern):
            return pattern, ["", *names]
    return _WORD_CELL, _cells(header)


def _lacks_tabs_in_header(grid: Grid) -> bool:
    header, *rows = grid.lines[:_SAMPLE_ROWS]
    if grid.delimiter != "\t" or header.filled != 1 or not rows:
        return False
    is_wide = len(_cells(" ".join(header.cells))) == rows[0].filled
    return is_wide and any(map(is_amount, rows[0].cells))


def split_at_spaces(grid: Grid, naming: Naming) -> Grid:
    """A grid of one column, as several if spaces separate them. Any other is left as it is."""
    if any(line.filled != 1 for line in grid.lines) and not _lacks_tabs_in_header(grid):
        return grid
    texts = ["\t".join(line.cells).strip() for line in grid.lines]
    if not any(" " in text or "\xa0" in text or "\t" in text for text in texts):
        return grid
    # A no-break space groups thousands, unless the header has it between its words too.
    if "\xa0" in texts[0] and not is_amount(texts[0]):
        texts = [text.replace("\xa0", " ") for text in texts]
    first = _first_row(texts)
    if first is None:
        return grid
    top = first - 1
    while top > 0 and not re.search(r"\w", texts[top]):  # a rule under the header
        top -= 1
    header = texts[top].lstrip("# ") if first else ""
    body = [(line.number, t) for line, t in zip(grid.lines[first:], texts[first:], strict=True)]
    body = [(number, text) for number, text in body if not first or text != texts[top]]
    rows = [text for _, text in body]
    if not rows or not _are_columns(header, dict(body), naming):
        return grid
    pattern, names = _layout(header, rows)
    lines = [Line(number, _cells(text, pattern)) for number, text in body]
    lines = [Line(grid.lines[top].number, names), *lines] if header else lines
    for above, line in pairwise(lines):
        if len(line.cells) != len(above.cells):
            raise ParseError(
                f"spaces separate its columns, and row {above.number} has {len(above.cells)} but "
                f"row {line.number} has {len(line.cells)}; fill any empty cell and put a cell that "
                "has spaces in double quotes, or put semicolons between the columns"
            )
    return Grid(lines, " ")
