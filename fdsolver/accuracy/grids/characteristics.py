"""What the coefficients of an operator say of its solutions: thin layers, strong convection, a wrong direction."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdsolver.assembly.operator import Operator
from fdsolver.assembly.space import Space
from fdsolver.errors import SolveError
from fdsolver.support.arrays import Array, on_axis


def _axis_coefficients(operator: Operator, field: int, axis: int) -> tuple[dict[int, Array], Array] | None:
    """The coefficients of a field's derivatives along one axis in its own equation, and the rows they sit on."""
    blocks = [rows for rows in operator.rows if rows.field == field and rows.kind == "equation"]
    if len(blocks) != 1 or blocks[0].test.matrices or operator.layout.inner is None:
        return None
    terms = [term for term in blocks[0].terms if term.column == field and sum(term.orders) == term.orders[axis]]
    shape = blocks[0].test.shape
    return {t.orders[axis]: np.broadcast_to(t.coefficient, shape) for t in terms}, operator.layout.inner[field][axis]


def layer_widths(operator: Operator, space: Space, axis: int) -> list[tuple[float, float]]:
    """For each panel, the widths of the layers that the equations allow at its two ends; infinity if none."""
    panels = space.axes[axis].panels
    widths = np.full((len(panels), 2), np.inf)
    for field, lines in enumerate(space.lines):
        found = _axis_coefficients(operator, field, axis)
        if found is None or max(found[0], default=0) < 2:
            continue
        coefficients, rows = found
        owners = space.axes[axis].panel_of(lines[axis].nodes[rows])
        for panel, end in np.ndindex(widths.shape):
            row = np.flatnonzero(owners == panel)[-end]
            table = {k: values.take(row, axis).ravel() for k, values in coefficients.items()}
            for j in {0, len(table[max(table)]) // 2, -1}:
                roots = np.roots([table[k][j] if k in table else 0.0 for k in range(max(table), -1, -1)])
                decay = (roots.real * (1 if end else -1)).max(initial=0)
                widths[panel, end] = min(widths[panel, end], 1 / decay if decay > 0 else np.inf)
    return [(low, high) for low, high in widths]


def check_direction(operator: Operator, space: Space) -> None:
    """Refuse diffusion run backward: an axis of first order whose condition stands at the end it flows to."""
    if len(space.lines) > 1 or len(space.axes) < 2:
        return
    found = [_axis_coefficients(operator, 0, axis) for axis in range(len(space.axes))]
    leading = [(max(part[0]), part[0][max(part[0])], part[1]) if part and part[0] else (0, 0, 0) for part in found]
    for axis, (order, rate, rows) in zip(space.axes, leading):
        spreads = [spread for other, spread, _ in leading if other == 2]
        if order == 1 and spreads and not axis.periodic:
            starts_low = np.asarray(rows)[0] > 0
            if all(np.all(np.sign(rate) * np.sign(spread) == (1 if starts_low else -1)) for spread in spreads):
                wrong, right = ("min", "max") if starts_low else ("max", "min")
                raise SolveError(
                    f"the problem is ill-posed: with its condition on {axis.name}_{wrong}, diffusion runs backward.",
                    f"Move that condition to {axis.name}_{right}, or check the sign of the derivative by {axis.name}.",
                )


def convection_warnings(operator: Operator, space: Space) -> list[str]:
    """Warn where a cell's Peclet number is above one, since central differences then oscillate."""
    warnings = []
    for axis, grid in enumerate(space.axes):
        worst = 0.0
        for field, lines in enumerate(space.lines):
            blocks = [rows for rows in operator.rows if rows.field == field and rows.kind == "equation"]
            terms = [t for rows in blocks for t in rows.terms if t.column == field and sum(t.orders) == t.orders[axis]]
            by_order = {term.orders[axis]: term for term in reversed(terms)}
            if operator.layout.variational or max(by_order, default=0) != 2 or 1 not in by_order:
                continue
            drift, spread = np.abs(by_order[1].coefficient), np.abs(by_order[2].coefficient)
            steps = np.diff(grid.nodes)
            step: Any = steps.max()
            if (found := _axis_coefficients(operator, field, axis)) is None:
                drift, spread = np.max(drift), np.max(spread)
            else:
                cell = np.clip(np.searchsorted(grid.nodes, lines[axis].nodes[found[1]]), 1, len(steps))
                step = on_axis(steps[cell - 1], axis, len(space.axes))
            worst = max(worst, float(np.max(drift * step / np.maximum(2 * spread, 1e-300 * (1 + drift * step)))))
        if worst > 1 + 1e-9:
            warnings.append(
                f"The grid is too coarse for the convection along {grid.name}: the cell Peclet number reaches "
                f"{worst:.3g}, so the solution may oscillate. Use more cells, or give tol in place of cells."
            )
    return warnings
