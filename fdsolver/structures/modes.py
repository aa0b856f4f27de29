"""Vibration and buckling as eigenproblems: their options, and their results in an engineer's terms."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from fdsolver.bvp.reading.options import OPTION_NAMES, merge_options
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions.scope import Scope
from fdsolver.results.solution import Result, Solution
from fdsolver.structures.base import Keys

EIGENVALUES = {"vibration": "omega_squared", "buckling": "buckling_factor"}  # the parameter for each kind of modes
_RESULTS = {"vibration": "omega", "buckling": "factor"}
_OF_MODES = ("count", "near", "above")
_OPTIONS = {*OPTION_NAMES, "modes"} - {
    "eigenvalue",
    "follow",
    "to",
    "stop_after_limits",
    "stability",
    "branch",
    "steps",
    "stepper",
}
_RIGID = 1e-8  # a squared frequency below this share of the others, or of ``near``, is zero


def split_options(
    stated: Keys, given: Keys, scope: Scope, others: Collection[str] = ()
) -> tuple[str | None, dict[str, Any]]:
    """The kind of modes, if any, and the options of the generic problem. ``others`` are also allowed."""
    if "modes" in given and given["modes"] is None:
        stated = {name: value for name, value in stated.items() if name not in _OF_MODES}
    options = merge_options(stated, given)
    with located("solve"):
        check_names(options, {*_OPTIONS, *others}, "option")
    if (modes := options.pop("modes", None)) is None:
        if stray := [name for name in _OF_MODES if name in options and "eigenvalue" not in options]:
            raise InputError(f"{stray[0]} needs modes.", 'Add modes = "vibration" or "buckling".', key="solve")
        return None, options
    with located("solve.modes"):
        check_names([modes], EIGENVALUES, "kind of modes")
    if modes == "buckling":
        options.setdefault("above", "near" not in options)
    elif "near" in options:
        options["near"] = scope.number(options["near"], "solve.near") ** 2
    return modes, {**options, "eigenvalue": EIGENVALUES[modes]}


def renamed(results: Mapping[str, Result], modes: str) -> dict[str, Result]:
    """The results, with the eigenvalues named ``omega_1``, ... or ``factor_1``, ..."""
    old, new = EIGENVALUES[modes], _RESULTS[modes]
    return {name.replace(old, new, 1) if name.startswith(old) else name: result for name, result in results.items()}


def to_frequencies(solution: Solution, rigid_motions: int, options: Mapping[str, Any]) -> None:
    """Take the roots of the results ``omega_1``, ..., which hold squares. A rigid motion's is zero."""
    names = [f"omega_{k + 1}" for k in range(len(solution.modes))]
    squares = [solution.results[name] for name in names]
    zeros = rigid_motions
    if options.get("near") or options.get("above"):  # these modes need not be the lowest
        scale = max(options.get("near", 0), *(square.value for square in squares))
        zeros = min(zeros, sum(abs(square.value) < _RIGID * scale for square in squares))
    roots = [Result(0.0, None if square.error is None else 0.0) for square in squares[:zeros]]
    roots += map(_root, squares[zeros:])
    solution.results |= dict(zip(names, roots))
    solution.hertz = [Result(r.value / math.tau, None if r.error is None else r.error / math.tau) for r in roots]


def _root(square: Result) -> Result:
    root = math.sqrt(max(square.value, 0.0))
    if square.error is None:
        return Result(root, None)
    at_zero = math.sqrt(square.error)
    return Result(root, min(square.error / root, at_zero) if root else at_zero)
