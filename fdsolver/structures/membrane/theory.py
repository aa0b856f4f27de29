"""The local relations of membrane theory. A triple holds the xx, yy and xy parts of a tensor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions.calculus import expand
from fdsolver.expressions.evaluation import evaluate, not_finite
from fdsolver.expressions.functions import call
from fdsolver.expressions.jumps import find_breaks, switches
from fdsolver.expressions.operators import dot
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.structures.stiffness import SAMPLES, on_plan
from fdsolver.support.arrays import largest

Triple = tuple[Expr, Expr, Expr]
FLAT = 1e-9  # a curvature or twist counts as zero below this share of the others
_BESIDE = 1e-9  # of the plan: how far to each side of a joint between pieces the surface is read
_CREASE = 1e-6  # of the largest height or slope: a smaller jump there is none


def curvatures(z: Expr) -> Triple:
    """z_xx, z_yy and 2 z_xy. Their dot product with the forces is minus the load: that is Pucher's equation."""
    return expand(z.diff("x", 2)), expand(z.diff("y", 2)), expand(2 * z.diff("x", "y"))


def forces(stress: Expr) -> Triple:
    """The projected forces n_x, n_y and n_xy of a stress function."""
    return stress.diff("y", 2), stress.diff("x", 2), -stress.diff("x", "y")


def stretches(u: Expr, v: Expr) -> Triple:
    """The strains that the tangential displacements alone would cause."""
    return u.diff("x"), v.diff("y"), u.diff("y") + v.diff("x")


def true_forces(z: Expr, n: Triple) -> dict[str, Expr]:
    """The forces per length of the surface: along its x and y lines, which are oblique, and in principal directions."""
    z_x, z_y = z.diff("x"), z.diff("y")
    along_x, along_y, skew = 1 + z_x**2, 1 + z_y**2, z_x * z_y
    ratio, area = call("sqrt", along_x / along_y), call("sqrt", 1 + z_x**2 + z_y**2)
    # The components in an orthonormal frame whose first axis follows the x line.
    first = (n[0] * along_x + 2 * n[2] * skew + n[1] * skew**2 / along_x) / area
    second, shear = n[1] * area / along_x, n[2] + n[1] * skew / along_x
    mean, radius = (first + second) / 2, call("sqrt", (first - second) ** 2 / 4 + shear**2)
    return {"S_1": ratio * n[0], "S_2": n[1] / ratio, "S_max": mean + radius, "S_min": mean - radius}


@dataclass(frozen=True, eq=False)
class Material:
    """Hooke's law for the strains of a shallow shell, which are the `stretches` less the `curvatures` times w.

    Vertical balance is one linear equation for w at each point. With w eliminated, the forces depend on u and v alone,
    and horizontal balance is an elliptic system of second order for them.
    """

    curvature: Triple
    stiffness: Expr  # E h
    nu: Expr

    def forces(self, strain: Sequence[Expr]) -> Triple:
        """The forces of given strains."""
        nu, factor = self.nu, self.stiffness / (1 - self.nu**2)
        return (
            factor * (strain[0] + nu * strain[1]),
            factor * (strain[1] + nu * strain[0]),
            factor * (1 - nu) / 2 * strain[2],
        )

    def strain(self, along: Expr, across: Expr) -> Expr:
        """The strain in one direction, from the normal forces along it and across it."""
        return (along - self.nu * across) / self.stiffness

    def deflection(self, stretch: Sequence[Expr], load: Expr) -> Expr:
        """The w that balances the load."""
        resistance = self.forces(self.curvature)
        return (load + dot(resistance, stretch)) / dot(resistance, self.curvature)

    def balanced_forces(self, stretch: Sequence[Expr], load: Expr = ZERO) -> Triple:
        """The forces once w has taken its value."""
        w = self.deflection(stretch, load)
        return self.forces([part - k * w for part, k in zip(stretch, self.curvature)])


def check_elliptic(z: Expr, scope: Scope) -> None:
    """Refuse a surface on which Pucher's equation with data on all edges is not well posed."""
    z_xx, z_yy, twist = (on_plan(k, scope) for k in curvatures(z))
    if not all(np.isfinite(values).all() for values in (on_plan(z, scope), z_xx, z_yy, twist)):
        raise not_finite("the surface or its curvature", " on the plan")
    _check_creases(z, scope)
    gauss, size = z_xx * z_yy - twist**2 / 4, FLAT * (z_xx**2 + z_yy**2 + twist**2)
    remedy = "Give a surface that curves the same way in all directions, or add bending with the shallow-shell model."
    if np.any(gauss < -size):
        raise InputError(
            "the surface is a saddle, at least in part. Pucher's equation is hyperbolic there, "
            "so a membrane supported on all edges has no well-posed solution.",
            remedy,
        )
    if np.any(gauss <= size) or np.min(z_xx) < 0 < np.max(z_xx):
        raise InputError(
            "the surface is straight in some direction, at least in places. Pucher's equation is parabolic there, "
            "so a membrane cannot carry the load to all edges.",
            remedy,
        )


def _check_creases(z: Expr, scope: Scope) -> None:
    """A piecewise formula is differentiated piece by piece, which would lose the curvature in a crease."""
    assert scope.frame is not None
    bounds = dict(zip(scope.frame.names, scope.frame.bounds))
    smooth = all(len(switch.symbols) < 2 for switch in switches(z))
    for name, places in find_breaks(scope.frame, [z]).items():
        (low, high), other = bounds[name], "y" if name == "x" else "x"
        along = np.linspace(*bounds[other], SAMPLES)[None, :]
        for place in (place for place in places if low < place < high):
            beside = place + _BESIDE * (high - low) * np.array([[-1], [1]])
            for part in (z, z.diff(name)):
                before, after = np.broadcast_to(evaluate(part, {name: beside, other: along}), (2, SAMPLES))
                smooth &= largest(after - before) <= _CREASE * largest(on_plan(part, scope))
    if not smooth:
        raise InputError(
            "the surface has a step or a crease, or its pieces do not meet along lines of constant x or y.",
            "A crease is a rib, which this model does not have. Join the pieces with equal height and slope.",
        )
