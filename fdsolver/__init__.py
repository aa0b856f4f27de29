"""Finite differences for boundary-value problems, with an error estimate on every result.

The names listed here, and those in ``fdsolver.series``, are the public interface.
"""

from typing import TYPE_CHECKING

from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.problem import Problem
from fdsolver.bvp.solution import Result, Solution
from fdsolver.errors import ConvergenceError, FdsolverError, InputError, SingularError, SolveError, ToleranceError
from fdsolver.expressions.operators import (
    Parameter,
    at,
    delta,
    diff,
    div,
    dn,
    dot,
    grad,
    integral,
    laplacian,
    maximum,
    minimum,
    pucher,
    where,
)
from fdsolver.files.loading import load
from fdsolver.grids.domain import Domain
from fdsolver.lazy import lazy_names
from fdsolver.solvers.modes import Modes
from fdsolver.stencils.weights import weights

if TYPE_CHECKING:
    pass

__version__ = "0.1.0"
_LAZY = {
    **dict.fromkeys(("MembraneShell", "ShallowShell", "Plate", "CircularPlate", "SpaceFrame"), "structures"),
    **dict.fromkeys(("verify", "manufacture", "converge"), "verification"),
    **dict.fromkeys(("stencil", "molecule", "explain"), "teaching"),
    "sweep": "sweeps",
    "recover_derivatives": "stencils.recovery",
}
__getattr__ = lazy_names(__name__, _LAZY)
__all__ = [
    "ConvergenceError",
    "Discretization",
    "Domain",
    "FdsolverError",
    "InputError",
    "Modes",
    "Parameter",
    "Problem",
    "Result",
    "SingularError",
    "Solution",
    "SolveError",
    "ToleranceError",
    "at",
    "delta",
    "diff",
    "div",
    "dn",
    "dot",
    "grad",
    "integral",
    "laplacian",
    "load",
    "maximum",
    "minimum",
    "pucher",
    "weights",
    "where",
]
