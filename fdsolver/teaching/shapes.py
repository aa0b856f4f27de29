"""The systems of cut shapes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.assembly.patches.unknowns import node_order
from fdsolver.assembly.shapes.panels import PanelSpace
from fdsolver.support.arrays import Array
from fdsolver.teaching.assembled import Assembled, Unknown, readable


class Panels(Assembled):
    """A shape whose edges follow the axes. It keeps the nodes of the whole box."""

    def notes(self) -> list[str]:
        return [
            "Every edge of the shape follows a grid line. A node on such a line has one number for each side of it. "
            "Nodes outside the shape stay in the matrix, with rows that set them to zero.",
            *super().notes(),
        ]

    def kind(self, row: int) -> str:
        space, unknown = self.system.space, self.unknowns[row]
        assert isinstance(space, PanelSpace)
        return "outside" if unknown.node is not None and not space.mask.flat[unknown.node] else super().kind(row)

    def role(self, row: int) -> str:
        return "zero outside the shape" if self.kind(row) == "outside" else super().role(row)

    def place(self, row: int) -> str:
        if self.kind(row) == "outside":
            return "node outside the shape"
        return "edge node on the cut" if self.role(row).endswith(" cut") else super().place(row)


class OnPatches(Assembled):
    """A plane shape that is tiled by curved quadrilaterals, each with a small tensor grid."""

    @property
    def space(self) -> PatchSpace:
        """The layout, with its unknowns."""
        assert isinstance(self.system.space, PatchSpace)
        return self.system.space

    def notes(self) -> list[str]:
        count, degree = len(self.space.patches), self.space.degree
        notes = [
            f"The shape is tiled by {count} patches. Each is the image of a square with {degree + 1} x {degree + 1} "
            "nodes, and its stencils span it. Corners and joints are numbered first, and the inner nodes last."
        ]
        if not self.statement.variational:
            notes.append(
                "A row is the equation times the polynomial of its node, integrated over the patches that hold the "
                "node. The flux is integrated by parts, so a row on a joint or an edge also balances it there."
            )
        if any(self.space.shape.plan.bending):
            notes.append(
                "Neighbors also share the moments of the slope across their joint. What the inner nodes of a patch "
                "can do besides meeting those is written as patterns."
            )
        return notes + [note for note in super().notes() if not note.startswith(("Differences", "A node on a jump"))]

    def nodal_unknowns(self, field: int, name: str) -> list[Unknown]:
        unknowns, count = self.space.unknowns[field], len(self.space.patches)
        nodes = np.stack(self.space.nodes(), axis=-1).reshape(count, -1, 2)[:, node_order(unknowns.degree)]
        points, kinds = np.zeros((unknowns.size, 2)), np.full(unknowns.size, "", object)
        points[unknowns.index] = nodes
        if unknowns.moments:
            kinds[unknowns.index[:, : unknowns.own]], kinds[unknowns.slopes] = "pattern", "slope"
            points[unknowns.slopes] = self.space.patches.side_points(
                *np.divmod(np.arange(4 * count), 4), np.array([0.5])
            )
        return [
            Unknown(f"{name}{'_' if kind else ''}{kind}[{node}]", field, node, tuple(point), kind)
            for node, (kind, point) in enumerate(zip(kinds, points.tolist()))
        ]

    @cached_property
    def _places(self) -> list[Array]:
        """For each field, the sort of each of its unknowns."""
        found = []
        for unknowns in self.space.unknowns:
            places = np.full(unknowns.size, "node on a joint", object)
            places[unknowns.index[:, : unknowns.own]] = "inner node"
            outer = np.flatnonzero(unknowns.joints.twins < 0)
            places[unknowns.on_sides(outer)] = places[unknowns.slopes[outer]] = "edge node"
            found.append(places)
        return found

    def place(self, row: int) -> str:
        unknown = self.unknowns[row]
        return super().place(row) if unknown.node is None else str(self._places[unknown.field][unknown.node])

    def formulas(self, row: int) -> list[str]:
        unknown, statement = self.unknowns[row], self.statement
        if statement.variational or unknown.node is None or self.kind(row) == "value":
            return super().formulas(row) if statement.variational else []
        equation = statement.equation_form(statement.pairing[unknown.field]).expr
        return [f"integral of ({readable(equation)}) times the polynomial of {unknown.name} = 0"]

    def pattern(self, row: int) -> tuple[int, ...]:
        return ()

    @cached_property
    def steps(self) -> dict[str, tuple[str, float]]:
        return {}
