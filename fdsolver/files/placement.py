"""Keys in the wrong place. In TOML every key after a [header] belongs to that table, which is easy to overlook."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from fdsolver.bvp.reading.options import OPTION_NAMES
from fdsolver.errors import InputError, suggest, unknown_name
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.files.syntax import Keys, children
from fdsolver.geometry.domain import KEYS as DOMAIN_KEYS

SECTIONS = ("parameters", "fields", "domain", "places", "conditions", "edges", "solve", "report", "claim")
# The options of [solve] whose names are unlikely to be meant as anything else.
_UNMISTAKABLE_OPTIONS = ("tol", "cells", "order", "scheme", "solver", "guess", "eigenvalue", "follow", "modes")
_REDUCTIONS = {"value", "integral", "max", "min"}


def move_up(name: str) -> str:
    """The remedy for a key of the top level that stands in a table."""
    return f"A key after a [header] belongs to that table. Move {name} up, above the first header."


def check_placement(keys: Keys, accepted: Collection[str]) -> None:
    """Refuse an unknown key at the top level, and a key of the top level or of [solve] that slipped into a table."""
    for section in SECTIONS:
        for name in keys[section] if isinstance(keys.get(section), dict) else ():
            on_top = name in accepted and name not in keys
            if (on_top or name in _UNMISTAKABLE_OPTIONS) and not _belongs(name, section, keys, on_top):
                remedy = move_up(name) if on_top else f"Move {name} under [solve]."
                if section in ("parameters", "fields"):
                    remedy += " If it is meant as a name of your own, choose another."
                cause = f"{name} stands under [{section}], where it has no effect."
                raise InputError(cause, remedy, key=f"{section}.{name}")
    for name, value in keys.items():
        if name not in accepted:
            raise unknown_name(name, "key", _remedy(name, value, accepted))


def _belongs(name: str, section: str, keys: Keys, on_top: bool) -> bool:
    """Whether a name that is also a key elsewhere has a use in this section."""
    value = keys[section][name]
    match section:
        case "solve":
            return not on_top
        case "parameters" | "fields":
            used = re.compile(rf"(?<!\w){name}(?![^\W_²³])")
            return any(used.search(text) or used.search(canonical(text)) for text in _texts(keys))
        case "report":
            return bool(_REDUCTIONS & value.keys()) if isinstance(value, dict) else "(" in str(value)
        case "claim":
            return any(name in str(keys.get(other)) for other in ("report", "fields", "unknowns"))
    return False


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for item in children(value):
        yield from _texts(item)


def _remedy(name: str, value: object, accepted: Collection[str]) -> str:
    sides = "conditions" if "conditions" in accepted else "edges"
    if name in (*OPTION_NAMES, "modes"):
        return f"Move {name} under [solve]."
    if name == "default" or name.endswith(("_min", "_max")):
        return f"Move {name} under [{sides}]."
    if name in DOMAIN_KEYS or (name in ("x", "y", "z", "r", "phi") and type(value) is list):
        return f"Move {name} under [domain]."
    if name in ("load", "stiffness", "surface", "edges", "lattice") and "equations" in accepted:
        return 'That is a key of a structure: add a model, such as model = "plate". Or move it under [parameters].'
    remedy = suggest(name, accepted)
    return remedy if remedy.startswith("Did") else f"{remedy} Your own names go under [parameters]."
