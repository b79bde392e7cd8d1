"""Fits symrisk's plain-text docstrings and its constructors to the API reference."""

import re
from typing import Any

import griffe

_CODE = re.compile(r"(`[^`]*`)")
_MARKUP = re.compile(r"([*_\[\]])")


def as_markdown(text: str) -> str:
    """Fence the examples, and keep the stars and brackets of formulas from being markup."""
    paragraphs = []
    for paragraph in text.split("\n\n"):
        if paragraph.startswith(">>>"):
            paragraphs.append(f"```pycon\n{paragraph}\n```")
        else:
            parts = _CODE.split(paragraph)
            parts[::2] = [_MARKUP.sub(r"\\\1", part) for part in parts[::2]]
            paragraphs.append("".join(parts))
    return "\n\n".join(paragraphs)


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.is_module:
            obj.docstring = None  # written for developers; the page has its own headings
        elif obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Laws are made in `__new__`, but mkdocstrings reads a signature from `__init__`."""
        new = cls.members.get("__new__")
        if isinstance(new, griffe.Function):
            # `*unnamed` is there only to explain the mistake of an unnamed rate or scale.
            shown = [p for p in new.parameters if p.name not in ("unnamed", "args", "options")]
            cls.set_member(
                "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*shown))
            )
