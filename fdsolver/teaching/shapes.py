"""The systems of cut shapes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from fdsolver.teaching.assembled import Assembled, Unknown


class Panels(Assembled):
    """A shape whose edges follow the axes. It keeps the nodes of the whole box."""

    def notes(self) -> list[str]:
        return [
            "Every edge of the shape follows a grid line. A node on such a line has one number for each side of it. "
            "Nodes outside the shape stay in the matrix, with rows that set them to zero.",
            *super().notes(),
        ]

    def kind(self, row: int) -> str:
        space: Any = self.system.space
        unknown = self.unknowns[row]
        return "outside" if unknown.point and not space.mask.flat[unknown.node] else super().kind(row)

    def role(self, row: int) -> str:
        return "zero outside the shape" if self.kind(row) == "outside" else super().role(row)

    def place(self, row: int) -> str:
        if self.kind(row) == "outside":
            return "node outside the shape"
        return "edge node on the cut" if self.role(row).endswith(" cut") else super().place(row)


class Scattered(Assembled):
    """A curved shape: grid nodes inside, nodes on the boundary, and ghosts beyond those that hold a flux."""

    @property
    def _cloud(self) -> Any:
        space: Any = self.system.space
        return space.cloud

    def notes(self) -> list[str]:
        return [
            "The inner nodes come first, then those that were placed on the boundary. Beyond each that holds a flux "
            "lies a ghost node, whose row states that condition. Near the boundary, the weights are those of a Taylor "
            "polynomial fitted to the neighbors. Cells are halved where the shape has fine features.",
            *super().notes(),
        ]

    def nodal_unknowns(self, field: int, name: str) -> list[Unknown]:
        points = np.transpose(self._cloud.physical(self._cloud.points)).tolist()
        return [Unknown(f"{name}[{node}]", field, node, tuple(point)) for node, point in enumerate(points)]

    def place(self, row: int) -> str:
        if (node := self.unknowns[row].node) is None:
            return super().place(row)
        if node < self._cloud.inner:
            return "inner node"
        return "edge node" if node < self._cloud.real else "edge node's ghost"

    def pattern(self, row: int) -> tuple[int, ...]:
        return (len(self.row(row)),)

    @cached_property
    def steps(self) -> dict[str, tuple[str, float]]:
        return {}
