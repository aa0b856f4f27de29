"""Sequences of grids on a cut shape."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fdsolver.accuracy.grids.adaptive import Adaptive
from fdsolver.accuracy.grids.panels import Doubling
from fdsolver.accuracy.grids.patches import PatchRefinement
from fdsolver.accuracy.grids.rings import PatchTails
from fdsolver.accuracy.grids.tails import Tail, panel_tails, tail_of
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.task import Refinement
from fdsolver.assembly.patches.planning.weak import highest_order
from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.assembly.schemes import on_patches
from fdsolver.assembly.shapes.panels import PanelSpace
from fdsolver.assembly.statement import Statement, checked_pins
from fdsolver.assembly.system import System
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand
from fdsolver.expressions.tree import Expr
from fdsolver.states.state import State
from fdsolver.support.arrays import Array, largest


def _significant(states: list[State]) -> list[Array]:
    """The unknown functions, each scaled to a size of one; those that are only round-off are left out."""
    found = []
    for state in states:
        fields = state.fields[: len(state.statement.unknowns)]
        sizes = [largest(values) for values in fields]
        found += [values / size for values, size in zip(fields, sizes) if size > 1e-12 * max(sizes)]
    return found


class AdaptivePanels(Adaptive):
    """The box's refinement, judged by the panels inside the shape alone."""

    def tails(self, states: list[State]) -> list[list[Tail]]:
        space, result = states[0].space, []
        assert isinstance(space, PanelSpace)
        fields = np.stack(_significant(states) or [0.0 * space.mask], axis=-1)
        for k, line in enumerate(space.nodal_lines):
            values = fields.swapaxes(0, k).reshape(line.size, -1)
            panels = [values[[*range(line.size), 0]]] if line.ring else np.split(values, line.starts[1:-1])
            tapered = k == 0 and self.statement.domain.has_origin
            result.append([tail_of(panel, line.axis, tapered and not j) for j, panel in enumerate(panels)])
        return result


def shape_refinement(
    statement: Statement, options: GridOptions, first_cells: int, solver: str, report: Iterable[Expr]
) -> Refinement[System] | None:
    """The sequence of grids that suits a shape. None for a plain box."""
    is_even = set(options.spacing or ()) <= {"uniform"}
    if on_patches(statement, options.scheme, solver in ("modal", "krylov"), is_even, options.order):
        return PatchRefinement(statement, options, first_cells, _watched(statement, report))
    if statement.inside is None:
        return None
    return (Doubling if options.order else AdaptivePanels)(statement, options, first_cells)


def _watched(statement: Statement, report: Iterable[Expr]) -> Array:
    """The points at which a report reads second or higher derivatives."""
    values = (part for part in tree.walk(*report, flag=tree.REDUCED) if part.op == "reduce" and part.value[0] == "at")
    pins = [checked_pins(part, statement.domain) for part in values if highest_order(expand(part.args[0])) > 1]
    return np.reshape([[point[name] for name in statement.frame.names] for point in pins], (-1, 2))


def worst_tail(state: State) -> float:
    """How well a box or a layout resolves a state. Patches in rings are left out, since rings alone can mend those."""
    if not isinstance(state.space, PatchSpace):
        return max(tail.size for row in panel_tails([state]) for tail in row)
    tails, (owners, depths) = PatchTails(state.space, [state]), state.space.patches.rings.T
    is_core = (state.space.patches.quads[:, 0] == owners) | (depths > 1)
    return largest(tails.plain[~is_core])
