"""The entry to cut shapes: which of the two methods a shape takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fdsolver.assembly.shapes.levels import check_equations, check_slits, level_functions, unsupported
from fdsolver.assembly.shapes.panels import PanelCollocation, prepare_panels
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.stencils.axis import Axis

if TYPE_CHECKING:
    from fdsolver.assembly.shapes.outline import Outline

HIGHEST_ORDER = 10  # of the stencils on a curved shape


def prepare(statement: Statement) -> Outline | None:
    """Check a statement on a cut shape. Returns the outline, unless all edges follow the axes."""

    def build() -> Outline | None:
        levels = level_functions(statement)
        check_equations(statement)
        check_slits(statement, levels)
        if all(len(level.symbols) == 1 for level in levels):
            prepare_panels(statement, levels)
            return None
        from fdsolver.assembly.shapes.curved import trace_outline

        return trace_outline(statement, levels)

    return statement.cached("shape", build)


def check_method(statement: Statement, scheme: str, order: int | None, uniform: bool) -> None:
    """Refuse the options that a shape rules out."""
    if scheme != "explicit":
        raise unsupported(f"the {scheme} scheme", "Leave scheme out.")
    if prepare(statement):
        from fdsolver.assembly.shapes.curved import CURVED

        if not uniform:
            raise unsupported("uneven spacing", "Give cells, without nodes or spacing; or give tol.", CURVED)
        if (order or 0) > HIGHEST_ORDER:
            raise unsupported(f"order {order}", f"Give an order up to {HIGHEST_ORDER}.", CURVED)


def discretize_shape(statement: Statement, axes: Sequence[Axis], scheme: str, order: int | None) -> System:
    """The discrete system on a given grid. On a curved shape, cells are halved only where they would blur a feature."""
    check_method(statement, scheme, order, all(axis.spacing == "uniform" for axis in axes))
    if (outline := prepare(statement)) is None:
        return PanelCollocation(statement, axes, order).system()
    from fdsolver.assembly.shapes.cloud import feature_seeds
    from fdsolver.assembly.shapes.curved import CloudCollocation
    from fdsolver.assembly.shapes.quadtree import Quadtree, Seeds

    cells = np.array([axis.cells for axis in axes])
    grid = Quadtree(cells, [feature_seeds(outline, cells)], Seeds())
    return CloudCollocation(statement, outline, grid, order or 2).system()
