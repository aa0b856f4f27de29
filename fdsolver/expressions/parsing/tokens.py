"""Splitting a formula into tokens, as typed or as pasted from a paper."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from fdsolver.errors import InputError
from fdsolver.support import limits

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_PLAIN = str.maketrans(_RAISED, "0123456789-+")
_SIGNS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("·⋅∙×∗•", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **{"**": "^", "==": "=", "≤": "<=", "≥": ">=", "&": "and", "&&": "and", "|": "or", "||": "or"},
}
_PRIMES = {"'": 1, "’": 1, "′": 1, "″": 2, "”": 2, "‴": 3, "⁗": 4}
_WORDS = {"∞": "inf", "√": "sqrt", "∇": "grad", "∇²": "laplacian", "∆": "Δ"}
_FRACTIONS = "¼½¾⅓⅔⅕⅙⅛"
_INVISIBLE = str.maketrans(dict.fromkeys("\u200b\u2060\u2061\ufeff\xad", " ") | {"\u2062": "*"})
_ADVICE = {
    "∂": "Write a derivative as u_x, or diff(f, x).",
    **dict.fromkeys("\\{}$", "LaTeX is not read. Write a/b, x^(2*n) and sqrt(x)."),
    '"': "For a second derivative write two single primes, or u_xx.",
    "°": "Angles are in radians: write 30*pi/180.",
    "!": "Write factorial(n), or not for a negation.",
    ";": "Separate arguments by commas, and give each equation quotes of its own.",
    "∫": "Write integral(f).",
    "∑": "Write sum(term, m, first, last).",
}
_TOKEN = re.compile(
    rf"""\s*(?:(?:np|numpy|math)\.(?=[a-z]))?(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?|[{_FRACTIONS}])
    | (?P<raised>[{_RAISED}]+)
    | (?P<name>∇²|[∞√∇∆]|(?![{_RAISED}])[^\W\d](?:(?![{_RAISED}])\w)*)
    | (?P<prime>[{"".join(_PRIMES)}]+)
    | (?P<sign>\*\*|==|<=|>=|&&|\|\||[-+*/^()\[\],<>=&|{"".join(sign for sign in _SIGNS if not sign.isascii())}])
    | (?P<other>\S))""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """``kind`` is number, name, raised, prime, sign or end."""

    kind: str
    text: str
    position: int


def canonical(name: str) -> str:
    """One spelling for a name: Greek letters are spelled out, and subscripts lowered.

    >>> canonical("λ₁"), canonical("u_φφ")
    ('lambda1', 'u_phiphi')
    """
    if name.isascii():
        return name
    letters = []
    for letter in unicodedata.normalize("NFKC", name):
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"] and len(words) == 4:
            letter = words[3].lower().replace("lamda", "lambda")
            letter = letter.title() if words[1] == "CAPITAL" else letter
        letters.append(letter)
    return "".join(letters)


def pointer(text: str, position: int) -> str:
    """The formula, cut to a window, with a caret under one character."""
    start = max(0, position - 50)
    shown = "".join(letter if letter.isprintable() else " " for letter in text[start : position + 50])
    return f"    {shown}\n    {' ' * (position - start)}^"


def tokenize(text: str) -> list[Token]:
    """The tokens of a formula, closed by one of kind end."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS} characters.",
            "Name its parts as parameters.",
        )
    tokens = []
    visible = text if text.isascii() else text.translate(_INVISIBLE)
    for match in _TOKEN.finditer(visible.rstrip()):
        kind = match.lastgroup or "other"
        word, position = match[kind], match.start(kind)
        if kind == "other":
            raise InputError(
                f"unexpected character {word!r}.",
                _ADVICE.get(word, "A formula holds only numbers, names, operators and parentheses."),
                pointer=pointer(text, position),
            )
        if kind == "name":
            word = _WORDS.get(word, word)
            if word.startswith("__"):
                raise InputError(
                    f"the name {word} is not allowed.",
                    "A formula is mathematics, and is never run as code.",
                    pointer=pointer(text, position),
                )
            kind = "sign" if word in ("and", "or", "not") else kind
        elif kind == "sign":
            word = _SIGNS.get(word, word)
        elif kind == "prime":
            word = "'" * sum(_PRIMES[mark] for mark in word)
        elif word in _FRACTIONS:
            word = repr(unicodedata.numeric(word))
        elif not word.isascii():
            word = word.translate(_PLAIN).replace("−", "-")
        tokens.append(Token(kind, word, position))
    return [*tokens, Token("end", "", len(text))]
