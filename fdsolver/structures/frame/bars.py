"""The bars of a double-layer lattice as a user states them, and their check against buckling."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fdsolver.bvp.reading.report import as_table
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.functions import call
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.results.fields import Fields
from fdsolver.structures.frame.equivalent import (
    Equivalent,
    bar_length,
    check_positive,
    complete,
    equivalent,
    force_name,
    pattern_of,
)
from fdsolver.structures.frame.patterns import PATTERNS, Family
from fdsolver.structures.stiffness import on_plan

_LATTICE_KEYS = ("lattice", "bay", "depth", "E", "areas")
_GOOD_WAVE, _LEAST_WAVE = 4, 2  # bars in a half-wave, for which Kollar finds the shell a good model, and a usable one


@dataclass(frozen=True)
class Bars:
    """A lattice, with the area of each kind of bar and, if they are known, the second moments of those areas."""

    name: str
    bay: float
    depth: float
    E: float
    areas: dict[str, Expr]
    inertias: dict[str, Expr]

    @property
    def is_uniform(self) -> bool:
        """Whether the areas are the same all over the plan."""
        return not any(area.symbols for area in self.areas.values())

    @cached_property
    def continuum(self) -> Equivalent:
        """Its stiffnesses and bar forces."""
        return equivalent(self.name, self.bay, self.depth, {kind: self.E * area for kind, area in self.areas.items()})

    def euler_load(self, family: Family) -> Expr:
        """That of a bar with pinned ends. Its neighbors restrain it a little, so this is on the safe side."""
        return math.pi**2 * self.E / bar_length(family, self.bay, self.depth) ** 2 * self.inertias[family.area]

    def buckling_ratio(self, forces: Mapping[str, Expr]) -> Expr:
        """The largest ratio of a bar's compression to its Euler load, among the bars at a place."""
        families = PATTERNS[self.name].families
        ratios = [-forces[force_name(f, angle)] / self.euler_load(f) for f in families for angle in f.angles]
        return reduce(lambda a, b: call("max", a, b), ratios, ZERO)

    def shell_stiffness(self) -> dict[str, Expr]:
        """The orthotropic ``stiffness`` of the equivalent shell."""
        stretching, bending = self.continuum.stretching, self.continuum.bending
        if stretching[33] is ZERO or bending[12] is bending[11]:
            raise InputError(
                f"a curved frame of the lattice {self.name} is a mechanism, and has no equivalent shell.",
                "Choose triangles, hexagons, or squares with a braced layer.",
                key="stiffness.lattice",
            )
        matrices = {"A": stretching, "B": bending}
        return {f"{k}{ij}": m[11 if ij == 22 else ij] for k, m in matrices.items() for ij in (11, 22, 12, 33)}

    def wave_warnings(self, mode: Fields) -> list[str]:
        """A warning if the buckles of the equivalent shell are too short for the lattice."""
        squares = [mode.integrate(f"{name}^2") for name in ("w", "w_x", "w_y")]
        bars = math.pi * math.sqrt(squares[0] / max(squares[1:])) / self.bay
        if bars >= _GOOD_WAVE:
            return []
        verdict = "only a rough guide" if bars >= _LEAST_WAVE else "no guide: single joints may snap through"
        return [f"A half-wave of the first buckling mode is about {bars:.1f} bars long, so the shell is {verdict}."]


def read_sizes(scope: Scope, **sizes: object) -> dict[str, float]:
    """Numbers that must be positive."""
    numbers = {key: scope.number(value, key) for key, value in sizes.items()}
    for key, value in numbers.items():
        check_positive(value, key)
    return numbers


def read_bars(name: str, sizes: Mapping[str, float], areas: object, inertias: object, scope: Scope) -> Bars:
    """The bars, from the keys of a frame. ``sizes`` holds bay, depth and E."""

    def sections(table: object, key: str) -> dict[str, Expr]:
        read = {kind: bind(scope.read(value, f"{key}.{kind}"), {}) for kind, value in as_table(table, key).items()}
        whole = complete(read, pattern_of(name), key)
        for kind, value in read.items():
            with located(f"{key}.{kind}"):
                values = np.asarray(on_plan(value, scope))
            check_positive(values, f"{key}.{kind}")
        return whole

    known = {} if inertias is None else sections(inertias, "inertias")
    return Bars(name, sizes["bay"], sizes["depth"], sizes["E"], sections(areas, "areas"), known)


def read_lattice(stiffness: object, scope: Scope) -> Bars | None:
    """The bars of a curved frame, if the ``stiffness`` of a shell names a lattice."""
    if "lattice" not in (given := as_table(stiffness, "stiffness")):
        return None
    with located("stiffness"):
        check_names(given, _LATTICE_KEYS, "key")
        if missing := [key for key in _LATTICE_KEYS if key not in given]:
            raise InputError(f"the key {missing[0]} is missing.", f"Give {', '.join(_LATTICE_KEYS)}.")
    sizes = read_sizes(scope, **{key: given[key] for key in ("bay", "depth", "E")})
    return read_bars(given["lattice"], sizes, given["areas"], None, scope)
