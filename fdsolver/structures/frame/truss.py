"""Pin-jointed trusses in space, by the stiffness method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fdsolver.errors import SingularError, check_names
from fdsolver.results.solution import Result
from fdsolver.support.arrays import EPS, Array, Matrix, largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOFT = 1e-13  # of the stiffest joint: springs that hold the horizontal motions which vertical loads do not drive
_SWEEPS = 6  # of iterative refinement, each of which hands what the soft springs took back to the bars
_SETTLED = 1e-7  # of the deflection: if the last sweep adds more, only the soft springs resist it


@dataclass(frozen=True, eq=False)
class Truss:
    """A solved truss. z and the loads point down, and tension is positive.

    Attributes
    ----------
    joints, displacements : array
        x, y and z of each joint. Horizontal displacements may hold a rigid motion.
    bars : array
        The two joints of each bar.
    parts, forces : array
        "top", "bottom" or "web", and the force, for each bar.
    loads, reactions : array
        The load on each joint, and the upward force of its support.
    results : dict of Result
        ``truss_w``, ``truss_chord`` and ``truss_web``: the largest magnitudes, with their round-off. With the bars'
        inertias also ``truss_bar_buckling``, the largest ratio of a bar's compression to its Euler load.
    """

    joints: Array
    bars: Array
    parts: Array
    displacements: Array
    forces: Array
    loads: Array
    reactions: Array
    results: dict[str, Result]

    def plot(self, part: str = "top", *, ax: Axes | None = None) -> Axes:
        """Draw the "top", "bottom" or "web" bars in plan, colored by their force."""
        from matplotlib.collections import LineCollection
        from matplotlib.colors import Normalize

        check_names([part], ("top", "bottom", "web"), "part")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").add_subplot()
        chosen = self.parts == part
        limit = largest(self.forces[chosen]) or 1.0
        segments = list(self.joints[self.bars[chosen], :2])
        ax.add_collection(LineCollection(segments, colors="0.6", linewidths=2.6))
        lines = LineCollection(segments, cmap="RdBu_r", norm=Normalize(-limit, limit), linewidths=2)
        lines.set_array(self.forces[chosen])
        ax.add_collection(lines)
        ax.autoscale_view()
        ax.set(aspect="equal", xlabel="x", ylabel="y", title=f"{part} bars")
        ax.figure.colorbar(lines, ax=ax, label="force, tension positive")
        return ax


def solve_truss(
    joints: Array,
    bars: Array,
    parts: Array,
    rigidities: Array,
    springs: Array,
    loads: Array,
    shares: Array,
    euler_loads: Array | None = None,
) -> Truss:
    """Solve under vertical loads. ``springs`` holds each joint along x, y and z; an infinite one is a support.

    Of a bar in a plane of symmetry, only a share of 1/2 is in the truss; its force is given whole.
    The truss may slide or turn in plan. Any motion with a vertical part that strains no bar is refused.
    """
    stretch, lengths = _compatibility(joints, bars)
    pull = sparse.diags_array(shares * rigidities / lengths) @ stretch
    vertical = np.arange(joints.size) % 3 == 2

    # The second load is arbitrary, so that it drives every vertical mechanism.
    applied = np.zeros((joints.size, 2))
    applied[vertical] = np.column_stack([loads, 0.3 + np.cos(np.arange(len(joints)) ** 2.0)])
    moves, step = _displacements(stretch, pull, springs.ravel(), applied)
    if largest(step[vertical, 1]) > _SETTLED * largest(moves[vertical, 1]):
        x, y, _ = joints[np.abs(step[vertical, 1]).argmax()]
        raise SingularError(
            f"the truss is a mechanism, or all but one: the joint at ({x:.4g}, {y:.4g}) can move up and down freely.",
            "Add support, or choose a lattice with torsional stiffness.",
            key="truss",
        )
    forces, web = pull @ moves[:, 0] / shares, parts == "web"
    noise = np.abs(pull @ step[:, 0]) + EPS * (abs(pull) @ np.abs(moves[:, 0]))
    results = {"truss_w": _largest(moves[vertical, 0], step[vertical, 0])}
    results |= {"truss_chord": _largest(forces[~web], noise[~web]), "truss_web": _largest(forces[web], noise[web])}
    if euler_loads is not None:
        results["truss_bar_buckling"] = _largest(np.maximum(-forces, 0) / euler_loads, noise / euler_loads)
    reactions = np.where(springs[:, 2] > 0, loads - (stretch.T @ (shares * forces))[vertical], 0.0)
    return Truss(joints, bars, parts, moves[:, 0].reshape(-1, 3), forces, loads, reactions, results)


def _compatibility(joints: Array, bars: Array) -> tuple[Matrix, Array]:
    """The matrix from the joints' displacements to the bars' extensions, and the bars' lengths."""
    spans = joints[bars[:, 1]] - joints[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    entries = np.hstack([-spans, spans]) / lengths[:, None]
    columns = (3 * bars[:, :, None] + np.arange(3)).ravel()
    row_starts = 6 * np.arange(len(bars) + 1)
    return sparse.csr_array((entries.ravel(), columns, row_starts), (len(bars), joints.size)), lengths


def _displacements(stretch: Matrix, pull: Matrix, springs: Array, applied: Array) -> tuple[Array, Array]:
    """The displacements under each column of loads, and their last correction. ``pull`` gives the bars' forces."""
    free = np.isfinite(springs)
    elastic = np.where(free, springs, 0.0)
    matrix = sparse.csc_array(stretch.T @ pull)
    matrix = (matrix + sparse.diags_array(elastic + _SOFT * matrix.diagonal().max()))[free][:, free]
    factors = splu(sparse.csc_matrix(matrix), "COLAMD", 0.0, options={"SymmetricMode": True})
    moves, step = np.zeros_like(applied), np.zeros_like(applied)
    for _ in range(_SWEEPS):
        residual = applied - stretch.T @ (pull @ moves) - elastic[:, None] * moves
        step[free] = factors.solve(residual[free])
        moves += step
    return moves, step


def _largest(values: Array, noise: Array) -> Result:
    return Result(largest(values), 4 * largest(noise) + 256 * EPS * largest(values))
