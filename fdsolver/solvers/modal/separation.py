"""The nearest separable operator: a sum of Kronecker products in which each term acts along one axis only.

Along every other axis the term has that axis's mass matrix B, which for explicit stencils is the identity.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from fdsolver.assembly.maps import Map
from fdsolver.assembly.operator import Operator, Rows, Term
from fdsolver.solvers.modal.ends import EXACT, Ends, mean_across
from fdsolver.stencils.banded import scale_rows
from fdsolver.support.arrays import Array, Coefficient, Matrix, largest

_Product: TypeAlias = tuple[float, list[Array | None]]  # a weight, and a profile along each axis

_SMALL_MEAN = 1e-3  # of a coefficient's peak: too small to divide by when it is fitted as a product
_WEAK = 0.7  # of the leading term: the iteration makes up for a weaker one in a few steps


class Factor(NamedTuple):
    """test^T diag(profile) trial along one axis. The profile peaks at one; None stands for all ones."""

    test: Map
    trial: Map
    profile: Array | None

    def same_as(self, other: Factor) -> bool:
        if self.test is not other.test or self.trial is not other.trial:
            return False
        if self.profile is None or other.profile is None:
            return self.profile is other.profile
        return largest(self.profile - other.profile) <= EXACT

    @property
    def is_identity(self) -> bool:
        return self.test is self.trial and self.test.index is not None and self.profile is None

    def matrix(self) -> Matrix:
        trial = self.trial.matrix
        return self.test.transposed @ (trial if self.profile is None else scale_rows(self.profile, trial))


class Kronecker(NamedTuple):
    """``weight`` times a product of factors, from field ``column`` to the rows of field ``row``."""

    row: int
    column: int
    weight: float
    factors: list[Factor]
    orders: tuple[int, ...]


class Separation:
    """An operator's equations as Kronecker products, after dividing each row by ``scales``.

    ``groups`` lists the fields that share their modes, and ``bases`` holds each group's matrices B. ``exact`` says
    whether nothing had to be averaged or dropped. Raises LinAlgError if there is no such form at all.
    With ``even``, odd derivatives are left out, which keeps the modes well conditioned.
    """

    def __init__(self, operator: Operator, even: bool = False) -> None:
        layout = operator.layout
        if layout.inner is None:
            raise np.linalg.LinAlgError("the domain is not a box")
        self.operator, fields = operator, range(len(layout.inner))
        self.dimensions = len(layout.shapes[0])
        self.ends = [Ends(operator, field) for field in fields]
        self.exact = len(layout.shapes) == len(fields) and all(ends.exact for ends in self.ends)
        shared = all(self.ends[0].same_as(ends) for ends in self.ends[1:])
        self.groups = [list(fields)] if shared else [[field] for field in fields]
        self.scales: list[Array | None] = []
        self.terms: list[Kronecker] = []
        self.pointwise = True  # whether each equation is imposed at the nodes, with no average or integral
        for field in fields:
            blocks = [rows for rows in operator.rows if rows.field == field and rows.kind == "equation"]
            pointwise = len(blocks) == 1 and not blocks[0].test.matrices
            self.pointwise &= pointwise
            self.scales.append(self._row_scale(blocks[0]) if pointwise else None)
            for rows in blocks:
                for term in rows.terms:
                    odd = even and not layout.variational and any(order % 2 for order in term.orders)
                    if not odd and (term.column == field or (shared and term.column in fields)):
                        self._split(rows, term, pointwise)
                    elif np.any(term.coefficient):
                        self.exact = False
        self.bases = [self._base(group[0]) for group in self.groups]
        for group, base in zip(self.groups, self.bases):
            self.exact &= all(len(self.active_axes(term, base)) < 2 for term in self.terms if term.row in group)

    def _row_scale(self, rows: Rows) -> Array | None:
        """The factor that leaves the first axis's leading coefficient a function of that axis alone."""
        leading = []
        for axis in range(min(2, self.dimensions)):
            pure = [t for t in rows.terms if t.column == rows.field and sum(t.orders) == t.orders[axis] > 0]
            leading.append(max(pure, key=lambda term: term.orders[axis]).coefficient if pure else 0.0)
        if len(leading) < 2 or all(isinstance(part, float) for part in leading) or not all(map(np.all, leading)):
            return None
        ratio = np.log(np.abs(leading[0] / leading[1]))
        return np.asarray(leading[0] * np.exp(-mean_across(ratio, 0)))

    def _split(self, rows: Rows, term: Term, pointwise: bool) -> None:
        scale = self.scales[rows.field]
        values = term.coefficient if scale is None else term.coefficient / scale
        for weight, profiles in self._profiles(values, term.orders, pointwise):
            if weight:
                factors = [Factor(*maps) for maps in zip(rows.test.maps, term.trial.maps, profiles)]
                self.terms.append(Kronecker(rows.field, term.column, weight, factors, term.orders))

    def _profiles(self, values: Coefficient, orders: tuple[int, ...], pointwise: bool) -> list[_Product]:
        """A coefficient as a sum of products of functions of one coordinate."""
        count = self.dimensions
        if not isinstance(values, np.ndarray) or values.ndim == 0:
            return [(float(values), [None] * count)]
        means = [mean_across(values, axis) for axis in range(count)]
        limit = EXACT * largest(values)
        mean = float(means[0].sum()) / means[0].size

        def product(weight: float, parts: dict[int, Array]) -> _Product:
            profiles: list[Array | None] = [None] * count
            for axis, part in parts.items():
                peak = float(part.flat[np.abs(part).argmax()])
                weight *= peak
                if largest(part - peak) > EXACT * abs(peak):
                    profiles[axis] = part.ravel() / peak
            return weight, profiles

        if not any(orders):  # a sum f(x) + g(y) separates in a term without derivatives
            additive = largest(sum(means) - (count - 1) * mean - values) <= limit
            if pointwise or (additive and sum(largest(part - mean) > limit for part in means) > 1):
                self.exact &= additive
                parts = {k: part - mean for k, part in enumerate(means) if largest(part - mean) > limit}
                return [product(mean, {}), *(product(1.0, {k: part}) for k, part in parts.items())]
        if pointwise or abs(mean) < _SMALL_MEAN * largest(values):  # a function of the derivative's own axis
            own = int(np.argmax(orders))
            self.exact = self.exact and largest(means[own] - values) <= limit
            return [product(1.0, {own: means[own]})]
        if self.exact:  # a product f(x) g(y)
            fitted: Coefficient = mean
            for part in means:
                fitted = fitted * (part / mean)
            self.exact = largest(fitted - values) <= limit
        return [product(mean, {k: part / mean for k, part in enumerate(means)})]

    def _base(self, field: int) -> list[Factor | None]:
        """For each axis, the factor that the leading term of another axis has along it."""
        own = [term for term in self.terms if term.row == term.column == field]
        base: list[Factor | None] = []
        for axis in range(self.dimensions):
            others = [term for term in own if term.orders[axis] == 0 and sum(term.orders) == max(term.orders) > 0]
            if not others and self.dimensions > 1:
                raise np.linalg.LinAlgError("an unknown has no derivative along one axis")
            best = max(others, key=lambda term: (sum(term.orders), abs(term.weight)), default=None)
            base.append(best.factors[axis] if best else None)
        return base

    def drop_weak_terms(self) -> None:
        """Leave out the lower-order terms that are weak even in the smoothest mode. Fast transforms may then apply."""

        def strength(term: Kronecker, axis: int) -> float:
            trial = term.factors[axis].trial
            return float(abs(term.weight) * np.median(trial.norms) / trial.size ** term.orders[axis])

        if not self.pointwise or len(self.ends) != 1:
            return
        for axis in range(self.dimensions):
            along = [term for term in self.terms if self.active_axes(term, self.bases[0]) == [axis]]
            leading = max(along, key=lambda term: term.orders[axis])
            weak = {id(t) for t in along if t is not leading and strength(t, axis) < _WEAK * strength(leading, axis)}
            self.terms = [term for term in self.terms if id(term) not in weak]
        self.exact = False

    @staticmethod
    def active_axes(term: Kronecker, base: list[Factor | None]) -> list[int]:
        """The axes along which a term is not B."""
        return [k for k, (factor, b) in enumerate(zip(term.factors, base)) if b is None or not factor.same_as(b)]
