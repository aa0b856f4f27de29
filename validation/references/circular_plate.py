"""Márkus's table III, from Kelvin functions in extended precision.

The plate is free and solid, with D = k = 1, a radius of 4 and nu = 1/6, under a unit force at r = 2, phi = 0. For
w = W(r) cos(n phi), the complex F = W - i lap(W) is a multiple of ber_n + i bei_n or of ker_n + i kei_n. On an infinite
plate it is i/pi times the first at the smaller of r and 2, times the second at the larger; half of that for n = 0. The
rim adds the multiple of ber_n + i bei_n that frees it of moment and of Kirchhoff's shear.

This shares no code with ``fdsolver.series.circular_plate``, so it checks that series too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import mpmath

mp = mpmath.mp.clone()
mp.dps = 50  # the moments at CENTER lose 30 digits to cancellation
CENTER = 1e-15  # stands in for r = 0, where the formulas divide by r
RIM, CIRCLE, NU = 4.0, 2.0, mp.mpf(1) / 6
LAST = 40  # what the rim adds falls like 2^-n
ROOT_I = mp.expjpi(0.25)
UNIT = 1e-6  # of the table


class Wave(NamedTuple):
    """F and dF/dr at one radius."""

    value: complex
    slope: complex

    def times(self, factor: complex) -> Wave:
        return Wave(factor * self.value, factor * self.slope)


@cache
def _bessel_i(n: int, r: float) -> complex:
    return mp.besseli(n, ROOT_I * r)


@cache
def _bessel_k(n: int, r: float) -> complex:
    if n < 2:
        return mp.besselk(n, ROOT_I * r)
    return _bessel_k(n - 2, r) + 2 * (n - 1) / (ROOT_I * r) * _bessel_k(n - 1, r)  # stable upward


def _growing(n: int, r: float, faulty: bool) -> Wave:
    """ber_n + i bei_n. If ``faulty``, ber_3(4) is zero, as in the paper's run; its derivative stays right."""
    wave = Wave(_bessel_i(n, r), ROOT_I * _bessel_i(n + 1, r) + n * _bessel_i(n, r) / r).times(mp.j**n)
    return Wave(mp.j * wave.value.imag, wave.slope) if faulty and (n, r) == (3, RIM) else wave


def _decaying(n: int, r: float) -> Wave:
    """ker_n + i kei_n."""
    return Wave(_bessel_k(n, r), n * _bessel_k(n, r) / r - ROOT_I * _bessel_k(n + 1, r)).times(mp.j**-n)


def _amplitudes(n: int, r: float, wave: Wave) -> dict[str, float]:
    """The factors of cos(n phi), and for Mrphi of sin(n phi). V is Kirchhoff's shear."""
    w, slope, laplacian = wave.value.real, wave.slope.real, -wave.value.imag
    hoop, twist = (slope - n**2 * w / r) / r, (1 - NU) * n * (slope - w / r) / r
    return {
        "w": w,
        "Mr": -laplacian + (1 - NU) * hoop,
        "Mphi": -NU * laplacian - (1 - NU) * hoop,
        "Mrphi": twist,
        "V": wave.slope.imag + n * twist / r,
    }


@cache
def _on_infinite_plate(n: int, r: float, faulty: bool) -> dict[str, float]:
    strength = mp.j / mp.pi / (2 if n == 0 else 1)
    if r < CIRCLE:
        return _amplitudes(n, r, _growing(n, r, faulty).times(strength * _decaying(n, CIRCLE).value))
    return _amplitudes(n, r, _decaying(n, r).times(strength * _growing(n, CIRCLE, faulty).value))


@cache
def _added_by_rim(n: int, r: float, faulty: bool) -> dict[str, float]:
    load = _on_infinite_plate(n, RIM, faulty)
    first, second = (_amplitudes(n, RIM, _growing(n, RIM, faulty).times(unit)) for unit in (1, mp.j))
    determinant = first["Mr"] * second["V"] - second["Mr"] * first["V"]
    a = (second["Mr"] * load["V"] - load["Mr"] * second["V"]) / determinant
    b = (load["Mr"] * first["V"] - first["Mr"] * load["V"]) / determinant
    return _amplitudes(n, r, _growing(n, r, faulty).times(a + mp.j * b))


def _around(field: str, angle: float) -> float:
    return math.sin(angle) if field == "Mrphi" else math.cos(angle)


def partial_sum(field: str, r: float, phi: float, last: int, faulty: bool = False) -> float:
    """The harmonics 0 to ``last``."""
    return math.fsum(
        float(part(n, r, faulty)[field]) * _around(field, n * phi)
        for n in range(last + 1)
        for part in (_on_infinite_plate, _added_by_rim)
    )


def _point_force(field: str, r: float, phi: float) -> float:
    """The infinite plate in closed form: w = -kei(d)/(2 pi) at the distance d from the force."""
    along, across = r - CIRCLE * math.cos(phi), CIRCLE * math.sin(phi)
    distance = math.hypot(along, across)
    if distance == 0:  # the twist depends on the direction of approach
        return {"w": 1 / 8, "Mr": math.inf, "Mphi": math.inf, "Mrphi": math.nan}[field]
    own = _amplitudes(0, distance, _decaying(0, distance).times(mp.j / (2 * mp.pi)))
    cos, sin = along / distance, across / distance  # from the force's own polar axes to the plate's
    turned = {
        "w": own["w"],
        "Mr": own["Mr"] * cos**2 + own["Mphi"] * sin**2,
        "Mphi": own["Mr"] * sin**2 + own["Mphi"] * cos**2,
        "Mrphi": (own["Mr"] - own["Mphi"]) * sin * cos,
    }
    return float(turned[field])


def converged(field: str, r: float, phi: float) -> float:
    """The whole series. Only what the rim adds is summed."""
    added = (float(_added_by_rim(n, r, False)[field]) * _around(field, n * phi) for n in range(LAST + 1))
    return _point_force(field, r, phi) + math.fsum(added)


def _cell(row: Mapping[str, str]) -> tuple[str, float, float]:
    """The field, r and phi. The table's angles are multiples of pi/12."""
    twelfths = round(12 * float(row["phi_over_pi"]))
    return row["quantity"], max(RIM * float(row["r_over_a"]), CENTER), math.pi * twelfths / 12


def printed_row(row: Mapping[str, str]) -> dict[str, float]:
    """The sum that the paper describes, and its limit."""
    cell = _cell(row)
    return {"series_28": partial_sum(*cell, 28) / UNIT, "converged": converged(*cell) / UNIT}


def rerun_row(row: Mapping[str, str]) -> dict[str, float]:
    """The sum that stops one harmonic early, without and with the wrong function value."""
    cell = _cell(row)
    return {
        "series_27": partial_sum(*cell, 27) / UNIT,
        "series_27_ber3_zero": partial_sum(*cell, 27, faulty=True) / UNIT,
    }
