"""Membrane shells over a rectangular plan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.errors import InputError
from fdsolver.expressions.functions import call
from fdsolver.expressions.operators import pucher
from fdsolver.expressions.scope import Scope
from fdsolver.grids.domain import Domain, as_domain
from fdsolver.structures.base import Structure
from fdsolver.structures.stiffness import on_plan


class MembraneShell(Structure):
    """A shell without bending stiffness, by Pucher's equation."""

    def __init__(
        self,
        *,
        surface: Any,
        domain: Domain | Mapping[str, Any],
        load: Any = 0,
        self_weight: Any = 0,
        parameters: Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        solve: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        plan = as_domain(domain, parameters)
        scope, (x, y), stress = Scope(plan.frame, parameters), plan.coordinates, plan.unknown("F")
        z = scope.read(surface, "surface")
        if np.any(on_plan(z.diff(x, 2) * z.diff(y, 2) - z.diff(x, y) ** 2, scope) < 0):
            raise InputError("the surface is a saddle, so Pucher's equation is hyperbolic.", key="surface")
        area = call("sqrt", 1 + z.diff(x) ** 2 + z.diff(y) ** 2)
        p = scope.read(load, "load") + scope.read(self_weight, "self_weight") * area
        n_x, n_y = stress.diff(y, 2), stress.diff(x, 2)
        ratio = call("sqrt", (1 + z.diff(x) ** 2) / (1 + z.diff(y) ** 2))
        self.problem = Problem(
            [pucher(z, stress) == -p],
            {"default": [stress == 0]},
            domain=plan,
            parameters=parameters,
            fields={"n_x": n_x, "n_y": n_y, "n_xy": -stress.diff(x, y), "S_1": ratio * n_x, "S_2": n_y / ratio},
            report=report,
            claim=claim,
            solve=solve,
            title=title,
        )
