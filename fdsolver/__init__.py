"""Finite differences for boundary-value problems, with an error estimate on every result.

The names listed here, and those in ``fdsolver.series``, are the public interface. Each is imported when it is first
used, so that the command starts, and can report a failure, before NumPy is loaded.
"""

from typing import TYPE_CHECKING

from fdsolver.errors import ConvergenceError, FdsolverError, InputError, SingularError, SolveError, ToleranceError
from fdsolver.support.lazy import lazy_names

if TYPE_CHECKING:
    from fdsolver.bvp.discretization import Discretization
    from fdsolver.bvp.problem import Problem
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
    from fdsolver.geometry.domain import Domain
    from fdsolver.results.solution import Result, Solution
    from fdsolver.solvers.modal.modes import Modes
    from fdsolver.stencils.recovery import recover_derivatives
    from fdsolver.stencils.weights import weights
    from fdsolver.structures.circular.structure import CircularPlate
    from fdsolver.structures.frame.structure import SpaceFrame
    from fdsolver.structures.membrane.structure import MembraneShell
    from fdsolver.structures.plate.structure import Plate
    from fdsolver.structures.shallow.structure import ShallowShell
    from fdsolver.sweeps import sweep
    from fdsolver.teaching import explain, molecule, relax, stencil
    from fdsolver.verification import converge, manufacture, verify

__version__ = "0.2.0"
_OPERATORS = "at delta diff div dn dot grad integral laplacian maximum minimum pucher where Parameter"
_LAZY = {
    **dict.fromkeys(_OPERATORS.split(), "expressions.operators"),
    "Problem": "bvp.problem",
    "Discretization": "bvp.discretization",
    "Domain": "geometry.domain",
    "load": "files.loading",
    **dict.fromkeys(("Result", "Solution"), "results.solution"),
    "Modes": "solvers.modal.modes",
    "weights": "stencils.weights",
    **dict.fromkeys(("MembraneShell", "ShallowShell", "Plate", "CircularPlate", "SpaceFrame"), "structures"),
    **dict.fromkeys(("verify", "manufacture", "converge"), "verification"),
    **dict.fromkeys(("stencil", "molecule", "explain", "relax"), "teaching"),
    "sweep": "sweeps",
    "recover_derivatives": "stencils.recovery",
}
__getattr__ = lazy_names(__name__, _LAZY)
__all__ = [
    "CircularPlate",
    "ConvergenceError",
    "Discretization",
    "Domain",
    "FdsolverError",
    "InputError",
    "MembraneShell",
    "Modes",
    "Parameter",
    "Plate",
    "Problem",
    "Result",
    "ShallowShell",
    "SingularError",
    "Solution",
    "SolveError",
    "SpaceFrame",
    "ToleranceError",
    "at",
    "converge",
    "delta",
    "diff",
    "div",
    "dn",
    "dot",
    "explain",
    "grad",
    "integral",
    "laplacian",
    "load",
    "manufacture",
    "maximum",
    "minimum",
    "molecule",
    "pucher",
    "recover_derivatives",
    "relax",
    "stencil",
    "sweep",
    "verify",
    "weights",
    "where",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
