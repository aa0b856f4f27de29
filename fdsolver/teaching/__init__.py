"""Discretization laid open: stencils derived exactly, and a problem's own system written out."""

from typing import TYPE_CHECKING

from fdsolver.support.lazy import lazy_names

if TYPE_CHECKING:
    from fdsolver.teaching.explanation import Explanation, explain
    from fdsolver.teaching.line import Stencil, stencil
    from fdsolver.teaching.plane import Molecule, molecule
    from fdsolver.teaching.relaxation import relax

__getattr__ = lazy_names(
    __name__,
    {
        **dict.fromkeys(("Stencil", "stencil"), "line"),
        **dict.fromkeys(("Molecule", "molecule"), "plane"),
        **dict.fromkeys(("Explanation", "explain"), "explanation"),
        "relax": "relaxation",
    },
)
__all__ = ["Explanation", "Molecule", "Stencil", "explain", "molecule", "relax", "stencil"]
