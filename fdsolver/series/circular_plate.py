"""Markus's series in Kelvin functions, for circular and annular plates on an elastic bed.

With l = (D / k)^(1/4) and x = r / l, a harmonic w = W(x) cos(n phi) has U = laplacian(W), and F = W - i U obeys
laplacian(F) = i F away from the loads. Its solutions are I_n(s x) and K_n(s x) with s = exp(i pi / 4), whose real and
imaginary parts are the Kelvin functions. They overflow long before the series has converged, so only their logarithms
and logarithmic derivatives are formed, from the ratios of successive orders.

Loads and w point down, and sagging moments are positive.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fdsolver.errors import InputError, check_names
from fdsolver.support.arrays import Array

__all__ = ["KelvinPlate", "ring_coefficients"]

_S = np.exp(0.25j * np.pi)
_SINE_FIELDS = ("theta_phi", "m_rphi", "q_phi")
_HELD = {"clamped": ("w", "theta_r"), "hinged": ("w", "m_r"), "guided": ("v_r", "theta_r"), "free": ("v_r", "m_r")}
_AT_CENTER = {  # the harmonics that do not vanish there
    "w": [0],
    **{name: [1] for name in ("theta_r", "theta_phi", "q_r", "q_phi", "v_r")},
    **{name: [0, 2] for name in ("m_r", "m_phi", "m_rphi")},
}
_Wave = tuple[Array, Array]  # F and dF/dx, by harmonic and radius

_ROUNDING = 1e-12  # of an edge's radius: a point may lie this far off the plate
_CENTER = 1e-9  # of l or the outer radius, whichever is less: the radius that stands for the center
_UNDER = 1e-14  # of the outer radius: a point this near a force lies under it
_RUN_IN = 60  # extra orders, in which the downward recurrence forgets its start
_DECAY = 45  # a sum ends once the exponent of its terms has fallen by this much
_SLOWEST = 0.999  # the largest ratio of successive terms that is summed


def _bessel(top: int, x: Array) -> tuple[_Wave, _Wave]:
    """The logarithms and the logarithmic derivatives of I_n(s x) / s^n and K_n(s x) s^n, for n = 0 to ``top``.

    Without the powers of s they are nearly real for x << n, so the small part of F that is W keeps its digits.
    """
    falling, rising = np.empty((2, top + 1, len(x)), complex)  # the ratios of order n + 1 to order n
    ratio = np.zeros(len(x), complex)
    for n in range(top + _RUN_IN + int(x.max()), 0, -1):
        ratio = x / (2 * n + 1j * x * ratio)
        falling[min(n - 1, top)] = ratio
    rising[0] = _S * special.kve(1, _S * x) / special.kve(0, _S * x)
    for n in range(1, top + 1):
        rising[n] = 2 * n / x + 1j / rising[n - 1]
    log_i = np.cumsum(np.vstack([np.log(special.ive(0, _S * x)) + _S.real * x, np.log(falling[:-1])]), axis=0)
    log_k = -log_i - np.log(x * (1j * falling + rising))  # the Wronskian
    lead = np.arange(top + 1)[:, None] / x
    return (log_i, lead + 1j * falling), (log_k, lead - rising)


def ring_coefficients(radius: float, last: int, count: int = 1, half_angle: float = 0.0) -> Array:
    """The amplitudes of cos(n phi), n = 0 to ``last``, of ``count`` unit forces on a circle, per unit length.

    Each is spread over an arc of ``half_angle``, and the first is centered on phi = 0.
    """
    n = np.arange(last + 1)
    amplitudes = np.where(n % count == 0, count / (np.pi * radius) * np.sinc(n * half_angle / np.pi), 0.0)
    return np.where(n == 0, amplitudes / 2, amplitudes)


@dataclass(frozen=True, kw_only=True)
class KelvinPlate:
    """A plate inner <= r <= outer of stiffness D on a bed of modulus k. Each edge is free, hinged, clamped or guided.

    The fields are ``w theta_r theta_phi m_r m_phi m_rphi q_r q_phi v_r``; the last is NaN at the center.

    Examples
    --------
    Markus's example, in millionths:

    >>> plate = KelvinPlate(outer=4, nu=1 / 6)
    >>> [round(1e6 * float(w)) for w in plate.point_force(2, r=[0, 2], phi=0)["w"]]
    [35339, 133415]
    """

    outer: float
    nu: float
    inner: float = 0.0
    D: float = 1.0
    k: float = 1.0
    outer_edge: str = "free"
    inner_edge: str = "free"

    def __post_init__(self) -> None:
        check_names([self.outer_edge, self.inner_edge], _HELD, "support")
        if not (0 <= self.inner < self.outer and self.D > 0 and self.k > 0):
            raise InputError("this is not a plate on a bed.", "Give 0 <= inner < outer, D > 0 and k > 0.")

    @property
    def length(self) -> float:
        """The characteristic length l = (D / k)^(1/4)."""
        return float((self.D / self.k) ** 0.25)

    def _fields(self, wave: _Wave, n: Array, x: Array) -> dict[str, Array]:
        (w, slope), (u, u_slope) = (part.real for part in wave), (-part.imag for part in wave)
        nu, scale = self.nu, self.length
        hoop, twist, moment = slope / x - (n / x) ** 2 * w, (1 - nu) * n * (slope - w / x) / x, self.D / scale**2
        return {
            "w": w,
            "theta_r": -slope / scale,
            "theta_phi": n * w / x / scale,
            "m_r": moment * (-u + (1 - nu) * hoop),
            "m_phi": moment * (-nu * u - (1 - nu) * hoop),
            "m_rphi": moment * twist,
            "q_r": -moment / scale * u_slope,
            "q_phi": moment / scale * n * u / x,
            "v_r": moment / scale * (n * twist / x - u_slope),
        }

    def _checked(self, r: ArrayLike) -> Array:
        radii = np.atleast_1d(np.asarray(r, float))
        if not np.all((radii >= self.inner * (1 - _ROUNDING)) & (radii <= self.outer * (1 + _ROUNDING))):
            raise InputError("a radius lies off the plate.", f"Keep it in [{self.inner:g}, {self.outer:g}].")
        return radii

    @property
    def _rims(self) -> dict[str, float]:
        """The radius of each edge."""
        return {"outer": self.outer, "inner": self.inner} if self.inner else {"outer": self.outer}

    def _harmonics(
        self, radius: float, r: Array, force: Array, moment: Array, edges: Mapping[str, Array]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The amplitudes on an infinite plate, and those that the edges add, by harmonic and radius."""
        n, scale = np.arange(len(force))[:, None], self.length
        # The columns of all arrays are the loaded circle, the edges, and from `first` on the radii that were asked for.
        radii, first = np.r_[self._checked(radius), list(self._rims.values()), r], 1 + len(self._rims)
        x = np.maximum(radii / scale, _CENTER * min(1, self.outer / scale))
        growing, decaying = _bessel(len(force) - 1, x)
        (log_i, slope_i), (log_k, slope_k) = growing, decaying
        outside = x >= x[0]
        outside[1] = True  # a load on an edge lies just within it
        outside[2:first] = False
        outside[first:] &= radius < self.outer
        strength = force[:, None] - moment[:, None] / scale * np.where(outside, slope_i[:, :1], slope_k[:, :1])
        ring = 1j * x[0] * scale**3 / self.D * strength
        ring = ring * np.exp(np.where(outside, log_i[:, :1] + log_k, log_k[:, :1] + log_i))
        loaded = self._fields((ring, ring * np.where(outside, slope_k, slope_i)), n, x)
        basis = []
        for column, (log, slope) in zip(range(1, first), (growing, decaying)):
            wave = np.exp(log - log[:, column, None])
            basis += [self._fields((unit * wave, unit * wave * slope), n, x) for unit in (1, 1j)]
        added = self._meet_edges(loaded, basis, edges)
        for name, at_center in _AT_CENTER.items():
            kept = (r > 0) | np.isin(n, at_center)
            loaded[name], added[name] = (np.where(kept, part[name][:, first:], 0.0) for part in (loaded, added))
        loaded["v_r"][:, r == 0] = np.nan
        return loaded, added

    def _meet_edges(
        self, loaded: Mapping[str, Array], basis: list[dict[str, Array]], edges: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The combination of unloaded solutions with which the loaded one meets the conditions on the edges."""
        held = {"outer": _HELD[self.outer_edge], "inner": _HELD[self.inner_edge]}
        rows = [(k, rim, name) for k, rim in enumerate(self._rims, 1) for name in held[rim]]
        check_names(edges, [f"{rim}_{name}" for _, rim, name in rows], "edge value")
        matrix = np.array([[part[name][:, k] for part in basis] for k, _, name in rows]).transpose(2, 0, 1)
        right = np.array([edges.get(f"{rim}_{name}", 0) - loaded[name][:, k] for k, rim, name in rows]).T[..., None]
        sizes = np.abs(matrix).max(axis=2, keepdims=True)
        constants = np.linalg.solve(matrix / sizes, right / sizes)[..., 0]
        return {name: np.einsum("nj,jnr->nr", constants, [part[name] for part in basis]) for name in loaded}

    def series(
        self,
        radius: float,
        *,
        r: ArrayLike,
        phi: ArrayLike,
        force: ArrayLike = 0,
        moment: ArrayLike = 0,
        **edges: ArrayLike,
    ) -> dict[str, Array]:
        """The plain sum for given amplitudes of cos(n phi), n = 0, 1, ..., at points that broadcast.

        Parameters
        ----------
        radius
            The loaded circle. On it, the fields are those of its outer side.
        force, moment
            The amplitudes per unit length. The force is the drop of q_r across the circle, and the moment that of m_r.
        **edges
            The amplitudes of what an edge holds, such as ``outer_w``, ``outer_m_r`` or ``inner_theta_r``.
        """
        given = [np.atleast_1d(np.asarray(values, float)) for values in (force, moment, *edges.values())]
        count = max(map(len, given))
        forces, moments, *rest = (np.pad(values, (0, count - len(values))) for values in given)
        r, phi = np.broadcast_arrays(np.asarray(r, float), np.asarray(phi, float))
        radii, index = np.unique(self._checked(r), return_inverse=True)
        loaded, added = self._harmonics(radius, radii, forces, moments, dict(zip(edges, rest)))
        return _summed({name: loaded[name] + added[name] for name in loaded}, index, phi)

    def point_force(self, radius: float, *, r: ArrayLike, phi: ArrayLike) -> dict[str, Array]:
        """The converged fields under a unit force at (radius, 0), which must lie off the edges.

        The infinite plate's w = -l^2 kei(d / l) / (2 pi D) is taken in closed form, and only what the edges add is
        summed. Under the force m_r and m_phi are infinite, and m_rphi and the shears are NaN.
        """
        rate = radius / self.outer  # the ratio of successive terms
        if self.inner:
            rate = max(rate, self.inner / radius if radius > 0 else 1.0)
        if not rate < _SLOWEST:
            raise InputError("the force is too near an edge for this form.", "Sum the plain series.")
        last = int(_DECAY / -math.log(max(rate, 0.1))) + int(2 * self.outer / self.length)
        r, phi = np.broadcast_arrays(np.asarray(r, float), np.asarray(phi, float))
        radii, index = np.unique(self._checked(r), return_inverse=True)
        circle = max(radius, _CENTER * min(self.length, self.outer))
        force = ring_coefficients(circle, last if radius else 0)
        fields = _summed(self._harmonics(circle, radii, force, 0 * force, {})[1], index, phi)
        return {name: fields[name] + part for name, part in self._infinite_plate(radius, r, phi).items()}

    def _infinite_plate(self, radius: float, r: Array, phi: Array) -> dict[str, Array]:
        along, across, scale = r - radius * np.cos(phi), radius * np.sin(phi), self.length
        distance = np.hypot(along, across)
        under = distance < _UNDER * self.outer
        d = np.where(under, 1.0, distance / scale)
        cos, sin = along / (d * scale), across / (d * scale)
        wave, slope = 1j * special.kv(0, _S * d) / (2 * np.pi), -1j * _S * special.kv(1, _S * d) / (2 * np.pi)
        radial, hoop = wave.imag + (1 - self.nu) * slope.real / d, self.nu * wave.imag - (1 - self.nu) * slope.real / d
        fields = {
            "w": (scale**2 / self.D * wave.real, scale**2 / (8 * self.D)),
            "theta_r": (-scale / self.D * slope.real * cos, 0.0),
            "theta_phi": (-scale / self.D * slope.real * sin, 0.0),
            "m_r": (radial * cos**2 + hoop * sin**2, np.inf),
            "m_phi": (radial * sin**2 + hoop * cos**2, np.inf),
            "m_rphi": ((radial - hoop) * sin * cos, np.nan),
            "q_r": (slope.imag / scale * cos, np.nan),
            "q_phi": (slope.imag / scale * sin, np.nan),
        }
        return {name: np.where(under, limit, values) for name, (values, limit) in fields.items()}


def _summed(amplitudes: Mapping[str, Array], index: Array, phi: Array) -> dict[str, Array]:
    angles = np.outer(np.arange(len(amplitudes["w"])), phi)
    cosines, sines = np.cos(angles), np.sin(angles)
    return {
        name: (values[:, index.ravel()] * (sines if name in _SINE_FIELDS else cosines)).sum(axis=0).reshape(phi.shape)
        for name, values in amplitudes.items()
    }
