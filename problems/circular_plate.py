"""Markus's plates on an elastic bed: table III, its figures, and the raft of a cooling tower.

Run ``python problems/circular_plate.py [FOLDER]``. The figures go to the folder, by default output/.

Table III is for a free solid plate with a / l = 4 and nu = 1/6, under a force P at r = a / 2. It lists w in units of
1e-6 P l^2 / D, and moments in units of 1e-6 P. The printed values carry two faults, which `paper_sum` repeats.
"""

from __future__ import annotations

import csv
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import special

import fdsolver as fd
from fdsolver import plots
from fdsolver.series.circular_plate import KelvinPlate, ring_coefficients
from fdsolver.structures import CircularPlate
from fdsolver.support.arrays import Array

NU, RIM, CIRCLE = 1 / 6, 4.0, 2.0
FIELDS = {"w": "w", "Mr": "m_r", "Mphi": "m_phi", "Mrphi": "m_rphi"}
PRINTED = Path(__file__).parent.parent / "validation" / "data" / "markus_printed.csv"
PLATE = CircularPlate(
    domain={"r": [0, RIM]},
    stiffness={"D": 1, "nu": NU},
    foundation=1,
    edges="free",
    ring_loads=[{"radius": CIRCLE, "force": 1}],
)
RAFT = CircularPlate(  # in kN and m
    domain={"r": [14, 22]},
    stiffness={"D": 5e5, "nu": 0.2},
    foundation=3e4,
    edges="free",
    ring_loads=[{"radius": 18, "count": 12, "force": 2500, "half_angle": 0.04}],
)
SERIES = KelvinPlate(outer=RIM, nu=NU)


class Cell(NamedTuple):
    """One legible entry of table III."""

    phi_over_pi: float
    r_over_a: float
    field: str
    printed: float
    paper_sum: float
    series: float
    finite_differences: float


@cache
def solved(plate: CircularPlate) -> fd.Solution:
    """One solution serves the tables and the figures."""
    solution: fd.Solution = plate.solve(tol=1e-9)
    return solution


def _third_harmonic(x: Array, wave: Array, slope: Array) -> dict[str, Array]:
    """The amplitudes for n = 3 and F = W - i laplacian(W), with Kirchhoff's shear."""
    w, u, hoop = np.real(wave), -np.imag(wave), np.real(slope) / x - 9 * np.real(wave) / x**2
    twist = 3 * (1 - NU) * (np.real(slope) - w / x) / x
    moments = {"m_r": -u + (1 - NU) * hoop, "m_phi": -NU * u - (1 - NU) * hoop, "m_rphi": twist}
    return {"w": w, **moments, "v_r": np.imag(slope) + 3 * twist / x}


def _third_term(r: Array, faulty: bool) -> dict[str, Array]:
    """Harmonic 3 by the paper's own constants; if faulty, with ber_3(4) = 0 in place of -0.282627."""
    s, x = np.exp(0.25j * np.pi), np.r_[np.maximum(r, 1e-6), RIM]
    grows, grows_slope = -1j * special.iv(3, s * x), -1j * s * special.ivp(3, s * x)  # ber_3 + i bei_3
    if faulty:
        grows = np.where(x == RIM, 1j * grows.imag, grows)
    inner, outer = -special.kv(3, s * CIRCLE) / np.pi, 1j * special.iv(3, s * CIRCLE) / np.pi
    wave = np.where(x < CIRCLE, inner * grows, outer * special.kv(3, s * x))
    slope = np.where(x < CIRCLE, inner * grows_slope, outer * s * special.kvp(3, s * x))
    load, *free = (
        _third_harmonic(x, *pair) for pair in ((wave, slope), (grows, grows_slope), (1j * grows, 1j * grows_slope))
    )
    matrix = [[part[name][-1] for part in free] for name in ("m_r", "v_r")]
    a, b = np.linalg.solve(matrix, [-load["m_r"][-1], -load["v_r"][-1]])
    return {name: (load[name] + a * free[0][name] + b * free[1][name])[:-1] for name in FIELDS.values()}


def paper_sum(r: Array, phi: Array, last: int = 27, faulty: bool = True) -> dict[str, Array]:
    """The sum behind the printed table: it stops at n = 27, not at 28, and takes ber_3(4) as zero."""
    force = ring_coefficients(CIRCLE, last)
    force[3] = 0
    rest, third = SERIES.series(CIRCLE, r=r, phi=phi, force=force), _third_term(r, faulty)
    return {name: rest[name] + third[name] * (np.sin if name == "m_rphi" else np.cos)(3 * phi) for name in third}


@cache
def table_iii() -> list[Cell]:
    """The legible cells: as printed, by the paper's sum, by the converged series, and by finite differences."""
    with PRINTED.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    turns = np.array([round(12 * float(row["phi_over_pi"])) / 12 for row in rows])
    shares = np.array([float(row["r_over_a"]) for row in rows])
    r, phi = RIM * shares, np.pi * turns
    computed = {name: solved(PLATE).evaluate(name, r=r, phi=phi) for name in FIELDS.values()}
    columns = paper_sum(r, phi), SERIES.point_force(CIRCLE, r=r, phi=phi), computed
    return [
        Cell(turns[k], shares[k], name, float(row["printed"]), *(1e6 * float(column[name][k]) for column in columns))
        for k, row in enumerate(rows)
        for name in [FIELDS[row["quantity"]]]
    ]


def raft_table() -> list[tuple[str, float, float, float, float]]:
    """Fields of the raft at (r, phi), by 40000 harmonics of the series and by finite differences."""
    r, phi = (x.ravel() for x in np.meshgrid([14.0, 16.0, 18.0, 20.0, 22.0], [0, np.pi / 12], indexing="ij"))
    force = 2500 * ring_coefficients(18, 40_000, count=12, half_angle=0.04)
    series = KelvinPlate(inner=14, outer=22, nu=0.2, D=5e5, k=3e4).series(18, r=r, phi=phi, force=force)
    return [
        (name, float(a), float(b), float(exact), float(computed))
        for name in ("w", "m_r", "m_phi")
        for a, b, exact, computed in zip(r, phi, series[name], solved(RAFT).evaluate(name, r=r, phi=phi))
    ]


def figures() -> dict[str, Figure]:
    """The paper's figures 10 to 13, influence surfaces, and the raft."""
    sections, axes = plots.new_figure(4, 2, title="Along diameters of the plate; the force is at r/a = 0.5, phi = 0")
    x = np.linspace(-1, 1, 401)
    for ax, name in zip(axes, FIELDS.values()):
        for degrees in (0, 15, 30, 60, 90):
            values = solved(PLATE).evaluate(name, r=RIM * np.abs(x), phi=np.radians(degrees) + np.pi * (x < 0))
            unit = "w D / (P l²)" if name == "w" else f"{name} / P"
            plots.curve(x, values, ax=ax, xlabel="r / a", ylabel=unit, label=f"phi = {degrees}°")
        ax.set_xticks([-1, -0.5, 0, 0.5, 1])

    surfaces, axes = plots.new_figure(2, title="Influence surfaces for the point r/a = 0.5, phi = 0")
    r, phi = (
        np.array([0, 0.7, 1.2, 1.55, 1.8, 1.95, 2.05, 2.2, 2.5, 2.9, 3.4, 4])[:, None],
        np.linspace(0, 2 * np.pi, 181),
    )
    for ax, name, radii in zip(axes, ("soil_pressure", "m_r"), (np.linspace(0, RIM, 41)[:, None], r)):
        values = PLATE.influence(name, (CIRCLE, 0), r=radii, phi=phi, tol=1e-4)
        plots.contours(
            radii * np.cos(phi), radii * np.sin(phi), values, ax=ax, xlabel="x / l", ylabel="y / l", title=name
        )

    raft, axes = plots.new_figure(4, 2, title="Cooling-tower raft (kN, m)")
    for ax, name in zip(axes, ("soil_pressure", "m_r", "m_phi", "m_rphi")):
        solved(RAFT).plot(name, ax=ax)
    return {"circular-plate-sections": sections, "circular-plate-influence": surfaces, "circular-plate-raft": raft}


def main(folder: str = "output") -> None:
    """Print the tables and save the figures."""
    print("Table III, in millionths. The copy of the paper has lost many minus signs.")
    print(f"{'phi/pi':>7}{'r/a':>5}{'field':>8}{'printed':>10}{'paper sum':>11}{'series':>11}{'finite diff.':>14}")
    for cell in table_iii():
        print("{:7.4f}{:5.1f}{:>8}{:10.0f}{:11.1f}{:11.1f}{:14.1f}".format(*cell))
    print(f"\nCooling-tower raft, in kN and m\n{'field':>6}{'r':>4}{'phi':>8}{'series':>16}{'finite diff.':>16}")
    for row in raft_table():
        print("{:>6}{:4.0f}{:8.4f}{:16.7g}{:16.7g}".format(*row))
    print(*solved(RAFT).warnings, sep="\n")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures().items():
        plots.save_figure(figure, Path(folder) / f"{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:2])
