"""The system of a circular plate, which is one radial system for each harmonic."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from fdsolver.assembly.operator import Layout
from fdsolver.assembly.space import Space
from fdsolver.assembly.system import System
from fdsolver.bvp.harmonics import HarmonicDiscretization
from fdsolver.stencils.splines import SplineLine
from fdsolver.teaching.assembled import Assembled, Spectrum

_SHOWN, _ON_ONE_GRID = 3, 16


class Harmonics(Assembled):
    """The first blocks of a `HarmonicDiscretization` that carry a load, each as a field along the radius."""

    def __init__(self, grid: HarmonicDiscretization, options: Mapping[str, object]) -> None:
        self.grid, self.statement = grid, grid.discrete.statement
        line = SplineLine(grid.discrete.axes[0], grid.order, True)
        self._count = len(grid.harmonics)
        names = [f"{part}{n}" for n in grid.harmonics if n < _ON_ONE_GRID for part in "ab"]
        columns = np.arange(len(names) * line.size).reshape(len(names), -1)
        sizes = np.abs(grid.rhs[columns]).max(axis=1)
        shown = [k for k, size in enumerate(sizes) if k == 0 or size > 1e-12 * sizes.max()][:_SHOWN]
        kept = columns[shown].ravel()
        self.matrix, self.rhs = sparse.csr_array(grid.matrix)[kept][:, kept], grid.rhs[kept]
        self.layout = Layout(tuple(names[k] for k in shown), ((line.size,),) * len(shown), variational=True)
        self.system = System(self.layout, [], Space([line.axis], [[line]] * len(shown)))
        self.axes = self.system.space.names

    def notes(self) -> list[str]:
        unknown, (r, phi) = self.statement.unknowns[0], self.statement.frame.names
        return [
            f"{unknown} is a Fourier series around the circle, in which exp(i n {phi}) has the coefficient "
            f"an({r}) + i bn({r}). The harmonics do not couple, so each is a problem along {r} alone. "
            f"Shown are {', '.join(self.layout.names)}; {self._count} harmonic(s) are solved one by one.",
            f"An unknown such as a0_{r}[0] is the slope at that node. Differences give the derivatives at the nodes, "
            "and polynomial pieces join them. Each free row is the energy's derivative by one unknown.",
        ]

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum("The harmonics are the modes around the circle. Along the radius none are needed.", {}, [])

    def kind(self, row: int) -> str:
        return "value" if self.row(row) == {row: 1.0} else "equation"

    def role(self, row: int) -> str:
        return "support, or smoothness at the center" if self.kind(row) == "value" else "energy"
