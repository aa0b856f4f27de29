"""The corners of a membrane shell, where its fields are not smooth.

Both edges prescribe their normal force, and in a corner these two forces need not balance the load. Where the surface
has no twist, only an infinite shear can make up the difference. In coordinates (xi, eta) that run inward and turn
Pucher's operator into Laplace's, with polar form (r, theta), the singular parts are

    F = A ((xi^2 - eta^2) theta + 2 xi eta log r),   u ~ eta log r and xi theta,   v ~ xi log r and eta theta.

They solve the unloaded equations with the corner's curvatures and stiffness, and their amplitudes follow from the data
in the corner. The grid then has to find only the remainder, which is smooth on a paraboloid and smoother on any shell.

With twist the corner is not a right angle in (xi, eta). If it is acute the forces are finite, and if it is obtuse they
grow like a power of 1/r. The amplitude then depends on the whole shell, so nothing is subtracted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.functions import call
from fdsolver.expressions.operators import where
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Expr, Frame
from fdsolver.structures.membrane.edges import Edge
from fdsolver.structures.membrane.theory import FLAT, Material, Triple, true_forces
from fdsolver.structures.stiffness import on_plan

INFINITY = tree.const(math.inf)
_OFFSET = 1e-15  # the singular point lies this share of the plan outside the corner, so that no formula divides by zero
_REACH = 4e-15  # a point within this share of the plan is the corner
_CUSP = 1e-200  # the height of a cusp that changes no value


@dataclass(frozen=True, eq=False)
class Corner:
    """Where an edge of constant x meets one of constant y. ``load`` is the distributed part of the load."""

    edges: tuple[Edge, Edge]
    frame: Frame
    shell: Material
    load: Expr

    def __str__(self) -> str:
        return f"the corner x = {self.edges[0].place:g}, y = {self.edges[1].place:g}"

    @cached_property
    def _scales(self) -> list[float]:
        """Along x and y, the size against which round-off in a coordinate is measured."""
        return [
            max(abs(edge.place), other.span[1] - other.span[0]) for edge, other in zip(self.edges, self.edges[::-1])
        ]

    def here(self, expr: Expr) -> Expr:
        """The value of expanded data in the corner, as seen from inside."""
        if expr.flags & tree.PARAMETER:  # the unknown thrust of a beam
            return expr
        point = {
            e.across: np.float64(e.place - e.outward * _OFFSET * size) for e, size in zip(self.edges, self._scales)
        }
        return tree.const(float(evaluate(expr, point)))

    def touches(self, pins: dict[str, float]) -> bool:
        """Whether the point, line or plan with these fixed coordinates holds the corner."""
        places = zip(self.edges, self._scales)
        return all(abs(pins.get(edge.across, edge.place) - edge.place) < _REACH * size for edge, size in places)

    @cached_property
    def _distances(self) -> list[Expr]:
        return [edge.outward * (edge.place - tree.symbol(edge.across, self.frame)) for edge in self.edges]

    @cached_property
    def _indicator(self) -> Expr:
        """One in the corner, and zero elsewhere."""
        return self._distances[0] / self._scales[0] + self._distances[1] / self._scales[1] < _REACH

    @cached_property
    def material(self) -> Material:
        """The shell's properties, frozen at their values in the corner."""
        k_x, k_y, twist = map(self.here, self.shell.curvature)
        twist = twist if twist.value**2 > FLAT**2 * k_x.value * k_y.value else ZERO
        return Material((k_x, k_y, twist), self.here(self.shell.stiffness), self.here(self.shell.nu))

    @property
    def _diagonal(self) -> int:
        """1 on the diagonal along which x and y grow together, and -1 on the other."""
        return self.edges[0].outward * self.edges[1].outward

    @property
    def twisted(self) -> bool:
        """Whether the surface has twist in the corner."""
        return self.material.curvature[2] is not ZERO

    @property
    def obtuse(self) -> bool:
        """Whether the twist opens the corner, so that all forces and w are unbounded."""
        k_x, _, twist = self.material.curvature
        return bool(self._diagonal * twist.value * k_x.value < 0)

    @cached_property
    def _edge_forces(self) -> list[Expr]:
        return [-self.here(edge.thrust) for edge in self.edges]

    @cached_property
    def _excess(self) -> Expr:
        """The load that the two edge forces leave unbalanced."""
        k = self.material.curvature
        return self.here(self.load) + k[0] * self._edge_forces[0] + k[1] * self._edge_forces[1]

    @property
    def _load_size(self) -> float:
        values = np.abs(on_plan(self.load, Scope(self.frame)))
        return float(np.mean(values, where=np.isfinite(values)))

    @cached_property
    def _unbalanced(self) -> Expr:
        """Whether the excess is more than round-off. With an edge beam, that is known only after the solve."""
        k = self.material.curvature
        size = self._load_size + abs(k[0] * self._edge_forces[0]) + abs(k[1] * self._edge_forces[1])
        return abs(self._excess) > FLAT * size

    @property
    def unbounded(self) -> str:
        """What is infinite in the corner and why; empty if nothing is."""
        if self.obtuse:
            return (
                f"the forces and w are infinite in {self}: the twist of the surface makes them grow like a power of 1/r"
            )
        if self.twisted or self._unbalanced is ZERO:
            return ""
        return f"the shear n_xy is infinite in {self}, and so are the principal forces: they grow like log(1/r)"

    @property
    def _amplitude(self) -> Expr:
        """A, the factor of the singular part of F."""
        return -math.copysign(1 / math.pi, self.material.curvature[0].value) * self._excess

    @cached_property
    def _polar(self) -> tuple[Expr, Expr, Expr, Expr]:
        """xi, eta, log r and theta. The unit of r is the shorter side."""
        roots = [math.sqrt(abs(k.value)) for k in self.material.curvature[1::-1]]
        xi, eta = ((d + _OFFSET * size) / root for d, size, root in zip(self._distances, self._scales, roots))
        unit = min((edge.span[1] - edge.span[0]) / root for edge, root in zip(self.edges[::-1], roots))
        return xi, eta, call("log", (xi**2 + eta**2) / unit**2) / 2, call("atan2", eta, xi)

    def stress_function(self) -> Expr:
        """The leading singular part of F."""
        xi, eta, log, theta = self._polar
        return ZERO if self.twisted else self._amplitude * ((xi**2 - eta**2) * theta + 2 * xi * eta * log)

    def correction(self) -> Expr:
        """The singular part of F of third degree, which answers the change of curvature near the corner.

        That change, times the forces of `stress_function`, is a source a theta + b log r with a and b linear. It has
        the solution r^2 (a theta + b log r)/8, and parts of (xi + i eta)^3 log(xi + i eta) clear the edges of log r.
        """
        if self.twisted:
            return ZERO
        xi, eta, log, theta = self._polar
        k_x, k_y = (k.value for k in self.material.curvature[:2])
        steps = [-edge.outward * math.sqrt(abs(k)) for edge, k in zip(self.edges, (k_y, k_x))]
        rates = [[self.here(k.diff(x)).value * step for k in self.shell.curvature] for x, step in zip("xy", steps)]
        a = [2 * (rate[0] / k_x - rate[1] / k_y) for rate in rates]
        b = [2 * self._diagonal * rate[2] / math.copysign(math.sqrt(k_x * k_y), k_x) for rate in rates]
        real, imaginary = xi**3 - 3 * xi * eta**2, 3 * xi**2 * eta - eta**3
        forced = (xi**2 + eta**2) * ((a[0] * xi + a[1] * eta) * theta + (b[0] * xi + b[1] * eta) * log)
        free = b[1] * (real * theta + imaginary * log) - b[0] * (real * log - imaginary * theta)
        return tree.mul(self._amplitude, forced + free) / 8

    @cached_property
    def _deflections(self) -> list[Expr]:
        """The limits of w along the two edges."""
        material, limits = self.material, []
        for edge in self.edges:
            across, curvature = self._edge_forces[edge.index], material.curvature[1 - edge.index]
            along = self._edge_forces[1 - edge.index] - (ZERO if self.twisted else self._excess / curvature)
            limits.append(-material.strain(along, across) / curvature if edge.support == "diaphragm" else ZERO)
        return limits

    def displacements(self) -> tuple[Expr, Expr]:
        """The singular parts of u and v. They go with `stress_function`, and give w its limit along each edge."""
        if self.twisted:
            return ZERO, ZERO
        material, (xi, eta, log, theta) = self.material, self._polar
        k_x, k_y = (k.value for k in material.curvature[:2])
        # Each strain is a multiple of theta or log r. The coefficients solve the three strain relations term by term.
        unit = self._amplitude / material.stiffness
        e_x, e_y = 2 * unit * (k_y / k_x + material.nu), 2 * unit * (k_x / k_y + material.nu)
        jump = math.copysign(2 / math.pi * k_x * k_y, k_x) * (self._deflections[0] - self._deflections[1])
        v_theta = e_y + jump
        u_theta = jump - e_x
        logs, gap = -4 * (1 + material.nu) * unit, u_theta + v_theta
        u = ((logs + gap) / 2 * eta * log + u_theta * xi * theta) / math.sqrt(abs(k_y))
        v = ((logs - gap) / 2 * xi * log + v_theta * eta * theta) / math.sqrt(abs(k_x))
        return -self.edges[0].outward * u, -self.edges[1].outward * v

    def with_limits(self, z: Expr, fields: dict[str, Expr]) -> dict[str, Expr]:
        """The fields with their true values in the corner, where the grid and the offset would give finite ones.

        A cusp of no height makes the derivatives that do not exist there infinite.
        """
        limits, distance = self._limits(z, fields), call("sqrt", self._distances[0] ** 2 + self._distances[1] ** 2)
        rough = tree.ONE if self.twisted else self._unbalanced
        if "w" in fields:
            first, second = self._deflections
            rough |= abs(first - second) > FLAT * (abs(first) + abs(second))
        cusps = {name: where(rough, _CUSP * distance ** (1.5 if name == "F" else 0.5), 0) for name in fields}
        return {
            name: where(self._indicator, limits.get(name, field) + cusps[name], field) for name, field in fields.items()
        }

    def _limits(self, z: Expr, fields: dict[str, Expr]) -> dict[str, Expr]:
        """What the fields that are not continuous in the corner are there.

        Each normal force has the value that its edge prescribes, and w is the mean of its limits along the two edges.
        """
        if self.obtuse:
            names = fields.keys() - {"F", "u", "v"}
            return {name: where(fields[name] < 0, -INFINITY, INFINITY) for name in names}
        n_x, n_y = self._edge_forces
        n: Triple = (n_x, n_y, -self._excess / self.material.curvature[2] if self.twisted else fields["n_xy"])
        values = {"n_x": n_x, "n_y": n_y, "n_xy": n[2], **true_forces(z, n)}
        if not self.twisted:
            shear = where(self._diagonal * self._amplitude < 0, -INFINITY, INFINITY)
            for name, value in (("n_xy", shear), ("S_max", INFINITY), ("S_min", -INFINITY)):
                values[name] = where(self._unbalanced, value, values[name])
        if "w" in fields:
            values["w"] = (self._deflections[0] + self._deflections[1]) / 2
        return values
