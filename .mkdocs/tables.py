r"""GitHub needs `\|` for a bar in a table's code, where MkDocs would show the backslash."""

import re
from typing import Any

_CELL = re.compile(r"<td.*?</td>", re.DOTALL)
_CODE = re.compile(r"<code>.*?</code>", re.DOTALL)


def on_page_content(html: str, **_: Any) -> str:
    def unescaped(cell: re.Match[str]) -> str:
        return _CODE.sub(lambda code: code[0].replace(r"\|", "|"), cell[0])

    return _CELL.sub(unescaped, html)
