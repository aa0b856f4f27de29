"""Problem files. Their keys are the arguments of `Problem`, or of the structure that ``model`` names."""

from __future__ import annotations

import inspect
import os
import tomllib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from fdsolver.bvp.problem import Problem
from fdsolver.errors import FdsolverError, InputError, check_names, located

FILE_FORMAT = 1
EXAMPLES = Path(__file__).parent.parent / "examples"
MODELS = {
    "membrane-shell": "MembraneShell",
    "shallow-shell": "ShallowShell",
    "plate": "Plate",
    "circular-plate": "CircularPlate",
    "space-frame": "SpaceFrame",
}


def load(path: str | os.PathLike[str], /, parameters: Mapping[str, Any] | None = None) -> Any:
    """The problem or structure that a file states, with other values for some ``parameters`` if given."""
    try:
        try:
            keys = tomllib.loads(Path(path).read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"the file cannot be read: {error}.", "Check its name, and that it is TOML.") from None
        if parameters:
            check_names(parameters, keys.get("parameters", {}), "parameter")
            keys["parameters"].update(parameters)
        return _build(keys)
    except FdsolverError as error:
        error.file = error.file or str(path)
        raise


def _build(keys: dict[str, Any]) -> Any:
    if keys.pop("format", FILE_FORMAT) != FILE_FORMAT:
        raise InputError(f"this release reads format {FILE_FORMAT} only.", "Upgrade fdsolver.", key="format")
    model: Any = Problem
    if "model" in keys:
        with located("model"):
            check_names([name := keys.pop("model")], MODELS, "model")
        model = getattr(import_module("fdsolver.structures"), MODELS[name])
    accepted = inspect.signature(model).parameters
    check_names(keys, [*accepted, "model", "format"], "key")
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in keys:
            raise InputError(f"the key {name} is missing.", "Add it; `fdsolver example` lists files to start from.")
    return model(**keys)


def example_path(name: str) -> Path:
    """The bundled problem file of this name."""
    check_names([name], (path.stem for path in EXAMPLES.glob("*.toml")), "example")
    return EXAMPLES / f"{name}.toml"
