"""A rectangular plate as its differential equation, for the classical scheme with fictitious points.

The energy makes the conditions on moments and shears hold by themselves; here they are written out. A hinged edge has
w = 0 and no moment. A free one has no moment and no Kirchhoff shear, and a guided one no slope and no such shear. The
scheme adds the condition of a free corner, and spreads each concentrated force over the half cells beside its node.
"""

from __future__ import annotations

from collections.abc import Mapping

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.operators import Parameter, delta
from fdsolver.expressions.tree import ZERO, Equation, Expr
from fdsolver.structures.modes import EIGENVALUES
from fdsolver.structures.plate.model import PlateModel
from fdsolver.structures.supports import HOLDS_DEFLECTION, HOLDS_SLOPE


def is_asked(options: Mapping[str, object]) -> bool:
    """Whether the options choose the classical scheme. Refuses the schemes that no plate can use."""
    scheme = options.get("scheme")
    if scheme in ("upwind", "funicular", "funicular-frozen"):
        raise InputError(
            f"a plate cannot use the {scheme} scheme, which is not made for a fourth order in two axes.",
            'Use scheme = "classical" for a hand calculation, or leave scheme out.',
            key="solve.scheme",
        )
    return scheme == "classical"


def _conditions(model: PlateModel, tilted: tuple[Expr, Expr]) -> dict[str, list[Equation]]:
    conditions = model.conditions
    for side, kind in model.edges.items():
        name = side[0]
        if kind not in HOLDS_SLOPE:
            conditions[side].append(model.fields[f"m_{name}"] == 0)
        if kind not in HOLDS_DEFLECTION:
            conditions[side].append(model.fields[f"v_{name}"] + tilted["xy".index(name)] == 0)
    return conditions


def _support_pressure(model: PlateModel) -> Expr:
    """What the bed and the columns push up with, per area."""
    x, y = model.plan.coordinates
    forces = [(column, model.column_force(column)) for column in model.supports.rigid_columns]
    forces += [(column, column.stiffness * model.w) for column in model.columns if column.stiffness is not None]
    return tree.add(model.bed * model.settlement, *(force * delta(x - c.x) * delta(y - c.y) for c, force in forces))


def equation_keys(model: PlateModel, modes: str | None, parameters: Mapping[str, Expr]) -> dict[str, object]:
    """The arguments of `Problem` that take the place of the energy. Each rigid column's force is a constant."""
    supports = model.supports
    if (
        not supports.plan.is_rectangle
        or supports.attachments
        or model.slanted_loads
        or any(c.size for c in model.columns)
    ):
        raise InputError(
            "the classical scheme takes a plain rectangle: no openings, walls, springs, beams, slanted line loads or "
            "sizes of columns.",
            "Leave scheme out.",
            key="solve.scheme",
        )
    eigenvalue = ZERO if modes is None else Parameter(EIGENVALUES[modes])
    factor = eigenvalue if modes == "buckling" else tree.ONE
    tilted = factor * model.tilted_forces[0], factor * model.tilted_forces[1]
    load = {None: model.load, "vibration": eigenvalue * model.mass * model.w, "buckling": ZERO}[modes]
    shears = model.fields["q_x"] + tilted[0], model.fields["q_y"] + tilted[1]
    forces = {str(model.column_force(column)): 0 for column in model.supports.rigid_columns}
    return {
        "energy": None,
        "equations": [-shears[0].diff("x") - shears[1].diff("y") + _support_pressure(model) == load],
        "conditions": _conditions(model, tilted),
        "constants": list(forces),
        "parameters": {**forces, **parameters},
    }
