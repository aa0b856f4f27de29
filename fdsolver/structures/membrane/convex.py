"""A membrane shell on a convex plan that is no rectangle. Its edges take no thrust, so F = 0 on them."""

from __future__ import annotations

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.operators import integral, normal, pucher
from fdsolver.expressions.tree import Expr
from fdsolver.structures.membrane.statement import Parts
from fdsolver.structures.membrane.theory import forces, true_forces
from fdsolver.structures.plans import Plan

_DENT = 1e-3  # of the plan: how far a point of the edge may lie beyond a tangent, whose direction is approximate


def check_convex(plan: Plan) -> None:
    """Refuse a plan with a hole or a reentrant edge, where a membrane's forces would be infinite."""
    stretches = list(plan.stretches(plan.diagram.sides, 9))
    points = np.concatenate([stretch.points for stretch in stretches])
    for name, own, normals, _ in stretches:
        beyond = (points @ normals.T - (own * normals).sum(axis=1)).max()
        if beyond > _DENT * np.ptp(points, axis=0).max():
            raise InputError(
                f"a membrane shell needs a convex plan, and this one is not: a part of it lies beyond {name}.",
                "Use the shallow-shell model, whose bending carries the load around openings and inner corners.",
                key="domain",
            )


def on_convex_plan(plan: Plan, z: Expr, load: Expr) -> Parts:
    """Pucher's equation for F, with the forces and the vertical balance."""
    domain = plan.domain
    stress = domain.unknown("F")
    n = forces(stress)
    # The vertical force n_x z_x + n_xy z_y on the edge, integrated by parts along it.
    across_x = z.diff("y", 2) * stress.diff("x") - z.diff("x", "y") * stress.diff("y")
    across_y = z.diff("x", 2) * stress.diff("y") - z.diff("x", "y") * stress.diff("x")
    flux = normal("x") * across_x + normal("y") * across_y
    reaction = -tree.add(*(integral(tree.node("over", side, (flux,))) for side in plan.diagram.sides))
    return Parts(
        unknowns=[stress],
        equations=[pucher(z, stress) == -load],
        conditions={"default": [stress == 0]},
        fields={"n_x": n[0], "n_y": n[1], "n_xy": n[2], **true_forces(z, n)},
        names={"total_load": integral(domain.coefficient(load)), "edge_reaction": reaction},
    )
