"""A nonlinear shallow shell under a load that rises from zero: how wavy it gets, and what it does at a limit point."""

from __future__ import annotations

import math

import numpy as np

from fdsolver.bvp.paths.loading import LoadPathProblem
from fdsolver.errors import SolveError
from fdsolver.expressions.calculus import bind
from fdsolver.structures.shallow.forms import RATE, SHARE
from fdsolver.structures.stiffness import on_plan
from fdsolver.support.arrays import Array, largest

_HALF_WAVES = 0.6  # per length, over sqrt(k / h): at the curvature k, a buckle's half wave is 1.7 sqrt(h / k) long


class LoadedProblem(LoadPathProblem):
    """A shallow shell's nonlinear problem."""

    _loads, _factor, _stability, _response = ("shell_load", "shell_load_x", "shell_load_y"), SHARE, RATE, "w"
    _guess_warning = (
        "This shape was found from the guess, not by raising the load from zero: it may be snapped or unstable."
    )

    def _half_waves(self) -> Array:
        """Those of a buckle where the shell is most curved, and at least one across the shorter span."""
        scope, sharpest = self.definition.scope, 0.0
        for curvature in ("diff(shell_z, x, 2)", "diff(shell_z, x, y)", "diff(shell_z, y, 2)"):
            ratio = on_plan(bind(scope.read(f"{curvature}/shell_thickness"), {}), scope)
            sharpest = max(sharpest, largest(np.where(np.isfinite(ratio), ratio, 0.0)))
        spans = np.diff(self.domain.bounds).ravel()
        return np.asarray(spans * max(_HALF_WAVES * math.sqrt(sharpest), 1 / spans.min()))

    def _bifurcation_warning(self, branch: float, unstable: bool) -> str:
        state = "unstable, and a real shell would have buckled" if unstable else "stable again"
        return f"The path has a bifurcation: {_branching(branch)}. At the full load this shape is {state}."

    def _limit_error(self, limit: float, branch: float | None) -> SolveError:
        digits = 3 if limit < 0.99 else 7  # so that it does not round to 1
        before = "" if branch is None else f", and before that {_branching(branch)}"
        return SolveError(
            f"the load is beyond the limit point: the shell snaps through at about {limit:.{digits}g} times this load"
            f"{before}.",
            "Lower the load. For the limit loads and the snapped shape, make the load a parameter that starts at zero, "
            'say p, and solve with follow = "p" and to = its value.',
        )


def _branching(factor: float) -> str:
    return f"a less symmetric shape branches off at about {factor:.3g} times the load"
