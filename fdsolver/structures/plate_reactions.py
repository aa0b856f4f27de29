"""The forces that the supports of a plate exert, upward positive.

Kirchhoff's edge shear is infinite where a clamped edge meets a free one, so it is not integrated there. A virtual
deflection v that lifts that end of the edge gives the same force from the moments alone: the supports' forces times v
equal the work of the load on v, less the work of the moments, the bed and the membrane forces.
"""

from __future__ import annotations

import re
from itertools import product

from fdsolver.expressions import tree
from fdsolver.expressions.operators import at, integral
from fdsolver.expressions.tree import ONE, ZERO, Expr
from fdsolver.structures.plate_model import HOLDS_DEFLECTION, PlateModel

REACTION_NAMES = re.compile(r"\b(reaction|corner|column|total|balance)")
_ENDS = ("min", "max")


def reactions(model: PlateModel) -> dict[str, Expr]:
    """Each edge's, corner's and column's force and that of the bed, with their sum and the load's."""
    forces = {f"reaction_{side}": _edge(model, side) for side in model.edges}
    for ends in product((0, 1), repeat=2):
        forces[f"corner_x_{_ENDS[ends[0]]}_y_{_ENDS[ends[1]]}"] = _corner(model, *ends)
    forces |= {f"column_{k}": model.column_force(column) for k, column in enumerate(model.columns, 1)}
    forces["reaction_foundation"] = ZERO if model.bed is ZERO else integral(model.bed * model.w)
    total, load = tree.add(*forces.values()), integral(model.load * model.plan.coefficient(1))
    return {**forces, "total_reaction": total, "total_load": load, "balance": total / load}


def _corner(model: PlateModel, x_end: int, y_end: int) -> Expr:
    """Twice the twisting moment. It vanishes at a clamped or guided edge, and at a free corner a column takes it."""
    if {model.edges[f"x_{_ENDS[x_end]}"], model.edges[f"y_{_ENDS[y_end]}"]} - {"free"} != {"hinged"}:
        return ZERO
    x, y = model.plan.bounds[0][x_end], model.plan.bounds[1][y_end]
    return 2 * (-1) ** (x_end + y_end) * at(model.moments[2], x=x, y=y)


def _blend(model: PlateModel, axis: int, first: float, last: float) -> Expr:
    """The cubic that goes from one value to another along an axis, level at both ends."""
    low, high = model.plan.bounds[axis]
    t = (model.plan.coordinates[axis] - low) / (high - low)
    return first + (last - first) * t**2 * (3 - 2 * t)


def _edge(model: PlateModel, side: str) -> Expr:
    if model.edges[side] not in HOLDS_DEFLECTION:
        return ZERO
    axis, end = "xy".index(side[0]), _ENDS.index(side[2:])
    loose = [float(model.edges[f"{'yx'[axis]}_{name}"] not in HOLDS_DEFLECTION) for name in _ENDS]
    share = _blend(model, 1 - axis, *loose)
    force = ZERO if share is ONE else _by_shear(model, axis, end, 1 - share, [1 - lifted for lifted in loose])
    if share is not ZERO:
        force += _by_work(model, _blend(model, axis, 1 - end, end) * share)
        for k in (k for k in (0, 1) if loose[k]):
            force -= _corner(model, *((end, k), (k, end))[axis])
    return force


def _by_work(model: PlateModel, v: Expr) -> Expr:
    """The work of the edges' and corners' forces on a virtual deflection."""
    (m_x, m_y, m_xy), (along_x, along_y) = model.moments, model.tilted_forces
    bending = m_x * v.diff("x", 2) + m_y * v.diff("y", 2) + 2 * m_xy * v.diff("x", "y")
    rest = model.bed * model.w * v + along_x * v.diff("x") + along_y * v.diff("y")
    columns = [model.column_force(c) * at(v, x=c.x, y=c.y) for c in model.columns]
    return integral(model.load * v) + integral(bending - rest) - tree.add(*columns)


def _by_shear(model: PlateModel, axis: int, end: int, weight: Expr, at_ends: list[float]) -> Expr:
    """The integral of a weight times the edge shear, its twisting part taken by parts, and loads on the edge itself."""
    across, along, place = "xy"[axis], "yx"[axis], model.plan.bounds[axis][end]
    pin, twist = {across: place}, model.moments[2]
    shear = model.moments[axis].diff(across) + model.tilted_forces[axis]
    force = integral(weight * shear - 2 * weight.diff(along) * twist, **pin)
    for k, bound in enumerate(model.plan.bounds[1 - axis]):
        if model.edges[f"{across}_{_ENDS[end]}"] == model.edges[f"{along}_{_ENDS[k]}"] == "hinged":
            force -= 2 * (-1) ** k * at_ends[k] * at(twist, **pin, **{along: bound})
    force *= (-1) ** end
    for pins, strength in model.concentrated_loads:
        if pins.get(across) == place:
            sharing = len(model.sides_at(pins["x"], pins["y"])) if len(pins) == 2 else 1
            force += integral(weight * strength, **pins) / sharing
    return force
