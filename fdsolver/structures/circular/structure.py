"""Circular and annular plates, with or without an elastic bed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fdsolver.accuracy.harmonics import MOST_HARMONICS
from fdsolver.bvp.harmonics import HarmonicProblem
from fdsolver.bvp.report import as_list
from fdsolver.errors import InputError, SingularError, ToleranceError
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.operators import delta, diff
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Equation, Expr
from fdsolver.geometry.domain import Domain, as_domain
from fdsolver.results.solution import Solution
from fdsolver.structures.base import Structure
from fdsolver.structures.circular.loads import Edge, Ring, loses_negative_angles, read_data, read_rings, read_supports
from fdsolver.structures.stiffness import ISOTROPIC, on_plan, read_stiffness
from fdsolver.support.arrays import Array, largest


class CircularPlate(Structure):
    """A thin plate b <= r <= a on springs: D laplacian(laplacian(w)) + k w = p, solved by harmonics around.

    Loads and w point down, and sagging moments are positive. The fields are ``w``, the rotations ``theta_r`` and
    ``theta_phi`` (minus the slopes), ``m_r``, ``m_phi``, ``m_rphi``, ``q_r``, ``q_phi``, Kirchhoff's edge shears
    ``v_r`` and ``v_phi``, and ``soil_pressure``. Points are given as r and phi, in radians.

    Parameters
    ----------
    domain : dict
        ``r = [b, a]``; b = 0 is a solid plate.
    stiffness : dict
        ``E, h, nu`` or ``D, nu``. They may vary with r.
    edges : str or dict
        "clamped", "hinged", "free" or "guided" for ``r_min`` and ``r_max``. A table with ``support`` also takes the
        ``settlement`` or the line ``force``, and the ``rotation`` theta_r or the ``moment`` m_r, as formulas of phi.
    load : formula
        The pressure.
    foundation : formula
        The bed's modulus k. It may vary with r.
    ring_loads : list of dict
        On the circle ``radius``, ``count`` equal loads, the first centered on ``angle``. Each has the resultant
        ``force`` or radial ``moment``, and is spread over an arc of ``half_angle`` if that is given. With
        ``alternating`` the signs take turns, and the first load lies ``offset`` past a line on which w = 0.
        ``line_force`` and ``line_moment`` are formulas of phi, per unit length.
    harmonics : int
        Cut the Fourier series of the loads off after this harmonic, as a hand calculation does.
    parameters, report, claim, solve, title
        As for `Problem`.

    Examples
    --------
    A clamped plate under a central force sags by P a^2 / (16 pi D):

    >>> plate = CircularPlate(
    ...     domain={"r": [0, 1]}, stiffness={"D": 1, "nu": 0.3}, edges="clamped",
    ...     ring_loads=[{"radius": 0, "force": "16*pi"}],
    ... )
    >>> round(float(plate.solve().evaluate("w", r=0, phi=0)), 6)
    1.0
    """

    plotted = ("w", "m_r", "m_phi", "m_rphi")

    def __init__(
        self,
        *,
        domain: Mapping[str, Any],
        stiffness: Mapping[str, Any],
        edges: str | Mapping[str, Any],
        load: Any = 0,
        foundation: Any = 0,
        ring_loads: Sequence[Mapping[str, Any]] | None = None,
        harmonics: Any = None,
        parameters: Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        solve: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        plan = _read_plan(domain, parameters)
        scope, (r, _), w = Scope(plan.frame, parameters), plan.coordinates, plan.unknown("w")
        rigidity, nu, self._bed = _read_material(stiffness, foundation, scope)
        pressure, supports = read_data(load, scope, "load"), read_supports(edges, plan, scope)
        self._is_mechanism = not on_plan(self._bed, scope).any() and not any(
            "settlement" in edge.values for edge in supports.values()
        )
        last = None if harmonics is None else scope.whole(harmonics, "harmonics", least=0)
        if (last or 0) > MOST_HARMONICS:
            raise InputError(f"the limit is {MOST_HARMONICS}.", "Leave it out to sum them all.", key="harmonics")
        fields, bending = _resultants(w, r, rigidity, nu)
        rings, self._notes = _acting(read_rings(ring_loads, plan, scope), supports)
        data = [pressure, *(part for ring in rings for part in (ring.force, ring.moment))]
        data += [value for edge in supports.values() for value in edge.values.values()]
        if any(loses_negative_angles(part, plan) for part in data):
            self._notes.append(
                "phi runs from 0 to 2 pi, so what a formula gives at negative angles is left out. "
                "For a load about phi = 0, write atan2(sin(phi), cos(phi)) in place of phi, or cos(phi) > cos(c)."
            )
        work = sum(((ring.force * w + ring.moment * -diff(w, r)) * delta(r - ring.radius) / r for ring in rings), ZERO)
        self.problem = HarmonicProblem(
            energy=bending + self._bed * w**2 / 2 - pressure * w - work,
            conditions={side: _conditions(edge, w, r) for side, edge in supports.items()},
            domain=plan,
            unknowns=[w],
            fields={**fields, "soil_pressure": self._bed * w},
            harmonics=last,
            parameters=parameters,
            report=report,
            claim=claim,
            solve=solve,
            title=title,
        )

    def solve(self, **options: Any) -> Solution:
        """Solve, with the options of `Problem.solve`. The solution warns if the plate lifts off its bed."""
        if self._is_mechanism:
            raise SingularError(
                "the plate is a mechanism: nothing holds it up.", "Give a foundation, or a hinged or clamped edge."
            )
        try:
            solution = self.problem.solve(**options)
        except ToleranceError as error:
            error.solution.warnings += self._warnings(error.solution)
            raise
        solution.warnings += self._warnings(solution)
        return solution

    def _warnings(self, solution: Solution) -> list[str]:
        r, phi = solution.nodes.values()
        r, phi = np.union1d(r, np.linspace(r[0], r[-1], 41))[:, None], np.union1d(phi, np.linspace(0, phi[-1], 73))
        bed = np.broadcast_to(evaluate(self._bed, {"r": r}), r.shape)
        pressure = bed * solution.evaluate("w", r=r, phi=phi) if bed.any() else bed
        if pressure.min() >= -1e-6 * largest(pressure):
            return self._notes
        i, j = np.argwhere(pressure <= (1 - 1e-6) * pressure.min())[0]
        return [
            *self._notes,
            f"Uplift: the soil pressure falls to about {pressure[i, j]:.3g}, near r = {r[i, 0]:.4g}, "
            f"phi = {phi[j]:.3g}. The springs pull there, which soil cannot; check that the dead load outweighs it.",
        ]

    def influence(self, expression: Any, at: Sequence[float], /, *, r: Any, phi: Any, **options: Any) -> Array:
        """The influence surface: the value of an expression at the point ``at`` under a unit force at each (r, phi).

        The plate's own loads and edge values play no part. For "w" and "soil_pressure" one solve gives the whole
        surface, by Maxwell's reciprocity. Anything else takes one solve for each radius, since turning the load
        one way is turning the point the other way. The options are those of `solve`.
        """
        if len(place := as_list(at)) != 2:
            raise InputError("the point needs two coordinates.", "Give (r, phi).")
        radius, angle = (Scope(None, self.arguments.get("parameters")).number(x) for x in place)
        r, phi = np.broadcast_arrays(np.asarray(r, float), np.asarray(phi, float))
        edges = self.arguments["edges"]
        if isinstance(edges, Mapping):
            edges = {side: edge["support"] if isinstance(edge, Mapping) else edge for side, edge in edges.items()}

        def response(circle: float) -> Solution:
            unit = {"ring_loads": [{"radius": circle, "force": 1}], "load": 0, "report": None, "claim": None}
            return type(self)(**{**self.arguments, **unit, "edges": edges}).solve(**options)

        if isinstance(expression, str) and expression in ("w", "soil_pressure"):
            factor = 1.0 if expression == "w" else evaluate(self._bed, {"r": radius})
            return np.asarray(factor * response(radius).evaluate("w", r=r, phi=phi - angle))
        values = np.empty(r.shape)
        for circle in np.unique(r):
            values[r == circle] = response(circle).evaluate(expression, r=radius, phi=angle - phi[r == circle])
        return values


def _read_plan(domain: Any, parameters: Mapping[str, Any] | None) -> Domain:
    if isinstance(domain, Domain) and domain.names == ("r",):
        domain = {"r": domain.bounds[0]}
    if not isinstance(domain, Mapping) or list(domain) != ["r"]:
        raise InputError(
            "a circular plate takes only its radii.",
            "Write r = [inner, outer]. For a sector on hinged radii, use alternating ring loads.",
            key="domain",
        )
    return as_domain({**domain, "phi": [0, 2 * math.pi], "coordinates": "polar", "periodic": ["phi"]}, parameters)


def _read_material(stiffness: Any, foundation: Any, scope: Scope) -> tuple[Expr, Expr, Expr]:
    """The bending stiffness, Poisson's ratio and the bed's modulus."""
    entries, bed = (
        read_stiffness(stiffness, scope, (ISOTROPIC, ("D", "nu"))),
        read_data(foundation, scope, "foundation"),
    )
    for key, expr in (*((f"stiffness.{name}", entry) for name, entry in entries.items()), ("foundation", bed)):
        if "phi" in expr.symbols:
            raise InputError("this varies around the circle.", "Let it depend on r alone.", key=key)
    if not np.all(((values := on_plan(bed, scope)) >= 0) & (values < np.inf)):
        raise InputError("the modulus is negative or not finite.", "Give zero or more.", key="foundation")
    nu = entries["nu"]
    return entries["D"] if "D" in entries else entries["E"] * entries["h"] ** 3 / (12 * (1 - nu**2)), nu, bed


def _resultants(w: Expr, r: Expr, rigidity: Expr, nu: Expr) -> tuple[dict[str, Expr], Expr]:
    """The rotations, moments and shears, and the energy of bending."""
    radial, hoop = diff(w, r, 2), diff(w, r) / r + diff(w, "phi", 2) / r**2
    twist = diff(w, r, "phi") / r - diff(w, "phi") / r**2
    m_r, m_phi, m_rphi = (-rigidity * bend for bend in (radial + nu * hoop, hoop + nu * radial, (1 - nu) * twist))
    q_r = diff(m_r, r) + (m_r - m_phi + diff(m_rphi, "phi")) / r
    q_phi = diff(m_rphi, r) + (2 * m_rphi + diff(m_phi, "phi")) / r
    fields = {
        "theta_r": -diff(w, r),
        "theta_phi": -diff(w, "phi") / r,
        "m_r": m_r,
        "m_phi": m_phi,
        "m_rphi": m_rphi,
        "q_r": q_r,
        "q_phi": q_phi,
        "v_r": q_r + diff(m_rphi, "phi") / r,
        "v_phi": q_phi + diff(m_rphi, r),
    }
    return fields, -(m_r * radial + m_phi * hoop + 2 * m_rphi * twist) / 2


def _acting(rings: list[Ring], supports: Mapping[str, Edge]) -> tuple[list[Ring], list[str]]:
    """The loads on circles that bend the plate, those of the edges included, and a note on each that does not."""
    notes = []
    for side, edge in supports.items():
        for name in {"force", "moment"} - edge.values.keys():
            if any(ring.radius == edge.radius and getattr(ring, name) is not ZERO for ring in rings):
                notes.append(f"The {name} on {side} goes straight into the support, and is left out of all fields.")
                rings = [Ring(**{**vars(ring), name: ZERO}) if ring.radius == edge.radius else ring for ring in rings]
        force, moment = (edge.radius * edge.values.get(name, ZERO) for name in ("force", "moment"))
        rings = [*rings, Ring(edge.radius, force, moment if side == "r_max" else -moment)]
    return rings, notes


def _conditions(edge: Edge, w: Expr, r: Expr) -> list[Equation]:
    held = {"settlement": w, "rotation": -diff(w, r)}
    return [held[name] == value for name, value in edge.values.items() if name in held]
