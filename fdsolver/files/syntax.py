"""TOML as people type it, and its mistakes in their words."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable
from typing import Any, TypeAlias

from fdsolver.errors import InputError
from fdsolver.expressions.parsing.tokens import pointer
from fdsolver.support import limits

Keys: TypeAlias = dict[str, Any]  # a table as tomllib gives it, not yet checked

# Comments and strings; an unclosed one runs to the end of its line or of the file, so that no text is scanned twice.
_LITERAL = (
    r"""#.*|"{3}(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?|"""
    r"'{3}[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*'?"
)
_TYPESET = (
    rf'{_LITERAL}|[“„](?P<quoted>[^“”„"\n\\]*)[”“"]|'
    r"(?P<word>[\w-]+)|(?P<space>[^\S\n]|[\u200b\ufeff])|(?P<minus>[−–])"
)
# A pattern of tomllib's message, a pattern of the text near the spot, and the remedy if both are found.
_HINTS = (
    ("overwrite|twice|redefine|Duplicate", "", "This key or table is given twice. Keep one."),
    ("", r"=\s*[-+]?\d+,\d+\s*(?:$|[#,}eE])", "This looks like a decimal comma. Write 0.5, with a point."),
    ("", r'"[^"]*\\', "A backslash in double quotes starts an escape. In a path write /; LaTeX is not read."),
    ("", r"[\s=\[,-]\.\d|\d\.(?:[\s,\]eE]|$)", "Write a digit on both sides of a decimal point, as in 0.5 and 1.0."),
    ("", r"=\s*(?:True|False)\b", "Write true and false in lower case."),
    ("Illegal character|Unterminated", "", "A closing quote is missing."),
    ("Unclosed array|Unclosed inline", "", "A comma or a closing bracket is missing, or a formula lacks its quotes."),
    ("Invalid value|after a statement", "=", 'A formula or a word goes in double quotes, as in load = "2*pi".'),
)


def read_toml(text: str) -> Keys:
    """The keys of a TOML text. Greek keys need no quotes, and typeset quotes, spaces and minus signs are taken."""
    if not text.isascii():
        text = re.sub(_TYPESET, _plain, text)
    too_deep = InputError(f"keys or lists are nested past the limit of {limits.NESTING}.", "Flatten them.")
    if len(text) > 2000 and re.search(rf"\.(?:[\w \t-]*\.){{{limits.NESTING}}}", re.sub(_LITERAL, "s", text)):
        raise too_deep  # the time that tomllib takes grows with the square of a dotted key's length
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _explained(str(error), text) from None


def children(value: object) -> Iterable[object]:
    """The values in a table or a list; none for anything else."""
    if isinstance(value, dict):
        return value.values()
    return value if isinstance(value, list) else ()


def _plain(found: re.Match[str]) -> str:
    match found.lastgroup:
        case "quoted":
            return f'"{found["quoted"]}"'
        case "word" if not found[0].isascii() and not found[0][0].isdigit():
            return f'"{found[0]}"'
        case "space":
            return " "
        case "minus":
            return "-"
    return found[0]


def _explained(message: str, text: str) -> InputError:
    cause, _, place = message.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    if cause and "line" in place:
        row, column = map(int, re.findall(r"\d+", place))
    else:  # at the end of the document
        row, column = len(lines), len(lines[-1]) + 1
    line = "".join(lines[row - 1 : row])
    near = line[max(0, column - 100) : column + 100]
    remedies = (remedy for said, seen, remedy in _HINTS if re.search(said, cause) and re.search(seen, near))
    return InputError(
        f"this is not valid TOML: {(cause or message)[:100].rstrip('.')}.",
        next(remedies, "Write key = value on each line. `fdsolver example` lists files to start from."),
        key=f"line {row}" if cause else "",
        pointer=pointer(line, column - 1) if cause else "",
    )
