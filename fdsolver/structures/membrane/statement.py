"""The equations of a membrane shell, for the parts of F, u and v that remain after the corner functions."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.jumps import split_deltas
from fdsolver.expressions.operators import Parameter, at, dot, integral, pucher
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ONE, ZERO, Equation, Expr
from fdsolver.geometry.domain import Domain
from fdsolver.structures.membrane.corners import Corner
from fdsolver.structures.membrane.edges import Edge
from fdsolver.structures.membrane.theory import FLAT, Material, forces, stretches, true_forces
from fdsolver.structures.stiffness import CARTESIAN, along_side, on_plan
from fdsolver.support.arrays import largest

REMAINDER = "_smooth"  # ends the name of an unknown from which the corner functions are taken
SLIDE = Parameter("edge_slide")  # the edges slide as those of a rectangle under this uniform shear, u = y and v = x
_UNITS = ((ONE, ZERO, ZERO), (ZERO, ONE, ZERO), (ZERO, ZERO, ONE))  # a unit strain of each kind


@dataclass(eq=False)
class Parts:
    """What goes into a `Problem`. ``names`` are known to reports, but are not listed among the fields."""

    unknowns: list[Expr] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    conditions: dict[str, list[Equation]] = field(default_factory=dict)
    constants: list[Expr] = field(default_factory=list)
    constraints: list[Equation] = field(default_factory=list)
    fields: dict[str, Expr] = field(default_factory=dict)
    names: dict[str, Expr | str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Membrane:
    """A shell's data, read and bound. Without ``elastic`` only the curvatures of ``material`` count."""

    domain: Domain
    z: Expr
    load: Expr
    material: Material
    edges: list[Edge]
    elastic: bool

    def _sampled(self, expr: Expr) -> float:
        return largest(on_plan(expr, Scope(self.domain.frame)))

    @cached_property
    def corners(self) -> list[Corner]:
        """The four corners."""
        spread = split_deltas(self.load, self.domain.frame)[0][1]
        pairs = [(first, second) for first in self.edges[:2] for second in self.edges[2:]]
        return [Corner(pair, self.domain.frame, self.material, spread) for pair in pairs]

    def state(self, subtract: bool) -> Parts:
        """The whole problem. Without ``subtract`` the one unknown is F itself, as in the textbooks."""
        parts = Parts()
        self._add_forces(parts, subtract)
        if self.elastic:
            self._add_displacements(parts)
        fields = parts.fields
        for corner in self.corners:
            fields = corner.with_limits(self.z, fields)
        if subtract:
            parts.names.update(F_xx=fields["n_y"], F_yy=fields["n_x"], F_xy=-fields["n_xy"])
        else:
            del fields["F"]
        parts.fields = fields
        return parts

    def _add_forces(self, parts: Parts, subtract: bool) -> None:
        z, rest = self.z, self.domain.unknown("F" + REMAINDER if subtract else "F")
        source, singular = -self.load, ZERO
        subtracted = self.corners if subtract else []
        for corner in subtracted:
            own, correction = corner.stress_function(), corner.correction()
            singular += own + correction
            source -= dot(self.material.curvature, forces(correction))
            for k, frozen, force in zip(self.material.curvature, corner.material.curvature, forces(own)):
                source -= (k - frozen) * force
        parts.unknowns.append(rest)
        parts.equations.append(pucher(z, rest) == source)
        parts.conditions = {edge.side: [rest == edge.stress_function() - singular] for edge in self.edges}
        stress = rest + singular
        n = forces(stress)
        parts.fields.update({"F": stress, "n_x": n[0], "n_y": n[1], "n_xy": n[2], **true_forces(z, n)})
        parts.names["total_load"] = integral(self.domain.coefficient(self.load))
        parts.names["edge_reaction"] = self._edge_reaction(stress)

    def _edge_reaction(self, stress: Expr) -> Expr:
        """The sum over all edges of n_x z_x + n_xy z_y, integrated by parts to take out the infinite shear."""
        z, reactions = self.z, []
        for edge in self.edges:
            across, along = edge.across, edge.along
            flux = z.diff(along, 2) * stress.diff(across) - z.diff(across, along) * stress.diff(along)
            reactions.append(-edge.outward * integral(flux, **{across: edge.place}))
        return tree.add(*reactions)

    def _add_displacements(self, parts: Parts) -> None:
        self._check_elastic()
        material, rest = self.material, [self.domain.unknown(name + REMAINDER) for name in "uv"]
        singular, (f_x, f_y, f_xy) = self._subtract_displacements(rest)
        parts.unknowns += rest
        parts.equations += [f_x.diff("x") + f_xy.diff("y") == 0, f_xy.diff("x") + f_y.diff("y") == 0]
        moved = [first + second for first, second in zip(rest, singular)]
        n = material.balanced_forces(stretches(*moved), self.load)
        slide = SLIDE if self._slides() else ZERO
        if slide is SLIDE:
            parts.constants.append(SLIDE)
            parts.constraints.append(at(n[2] - parts.fields["n_xy"], **self._center) == 0)
        for edge in self.edges:
            along, offset = 1 - edge.index, edge.place - self._center[edge.across]
            given = edge.displacement(material, self.load) + slide * offset
            parts.conditions[edge.side] += [rest[along] == given - singular[along], n[edge.index] == -edge.thrust]
        shifts = self._rigid_shifts(*moved)
        for edge in self.edges:
            if edge.flexibility is not None:
                outward = edge.outward * (at(moved[edge.index], **edge.middle) - shifts[edge.index])
                parts.constants.append(edge.thrust)
                parts.constraints.append(outward == edge.flexibility * edge.thrust)
        w = material.deflection(stretches(*moved), self.load)
        u, v = (part - shift for part, shift in zip(moved, shifts))
        parts.fields.update(u=u, v=v, w=w)
        parts.names.update(CARTESIAN, shell_z=self.z)

    def _subtract_displacements(self, rest: list[Expr]) -> tuple[list[Expr], list[Expr]]:
        """The singular parts of u and v, and the forces that the remainders ``rest`` must bring into balance."""
        material = self.material
        singular, flux = [ZERO, ZERO], list(material.balanced_forces(stretches(*rest), self.load))
        for corner in self.corners:
            own = corner.displacements()
            singular = [total + part for total, part in zip(singular, own)]
            # The corner's forces are in balance if the material is frozen, so only the difference is a source.
            for stretch, unit in zip(stretches(*own), _UNITS):
                pairs = zip(flux, material.balanced_forces(unit), corner.material.balanced_forces(unit))
                flux = [total + (actual - frozen) * stretch for total, actual, frozen in pairs]
        return singular, flux

    def _rigid_shifts(self, u: Expr, v: Expr) -> tuple[Expr, Expr]:
        """What is taken off u and v, whose given values have zero mean along each edge.

        A diaphragm keeps that mean. Without one along x, u is counted from its mean at the middles of those two edges,
        and without one along y, v is counted from the center.
        """
        along_y, along_x = self.edges[:2], self.edges[2:]
        shift_u = shift_v = ZERO
        if all(edge.support != "diaphragm" for edge in along_x):
            shift_u = tree.add(*(at(u, **edge.middle) for edge in along_x)) / 2
        if all(edge.support != "diaphragm" for edge in along_y):
            shift_v = at(v, **self._center)
        return shift_u, shift_v

    @property
    def _center(self) -> dict[str, float]:
        return {name: (low + high) / 2 for name, (low, high) in zip(self.domain.names, self.domain.bounds)}

    def _slides(self) -> bool:
        """Whether the edges must slide along themselves if none is to take a net horizontal force.

        Holding them would add a state of pure shear to the forces of statics. Its amount is zero if the shear modulus
        is uniform and the surface has no twist.
        """
        (k_x, _, twist), modulus = self.material.curvature, self.material.stiffness / (1 + self.material.nu)
        return bool(modulus.symbols) or self._sampled(twist) > FLAT * self._sampled(k_x)

    def _check_elastic(self) -> None:
        material = self.material
        if self.load.flags & tree.DELTA:
            raise InputError(
                "a point or line load stretches a membrane without bound, so it has no displacements.",
                "Spread the load over a patch with where, or leave out stiffness to get the forces alone.",
                key="load",
            )
        for key, data in (("load", [self.load]), ("stiffness", [material.stiffness, material.nu])):
            steps = [
                part.args[0]
                for part in tree.walk(*data, flag=tree.ROUGH)
                if part.op == "compare" or part.value == "sign"
            ]
            if any(len(switch.symbols) > 1 for switch in steps):
                raise InputError(
                    "for displacements, a jump must follow a line of constant x or y.",
                    "Use rectangular patches, or smooth the jump with tanh.",
                    key=key,
                )
        scope, size = Scope(self.domain.frame), self._sampled(material.curvature[0])
        twist = on_plan(material.curvature[2], scope)
        for edge in self.edges:
            if (
                edge.support == "no-deflection"
                and largest(along_side(twist, edge.side, self.domain.names)) > FLAT * size
            ):
                raise InputError(
                    "no-deflection needs a surface without twist along the edge, and z_xy is not zero here.",
                    "Use a diaphragm, or the shallow-shell model with a hinged edge.",
                    key=f"edges.{edge.side}",
                )
