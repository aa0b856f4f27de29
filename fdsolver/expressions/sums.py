"""Numerical values of ``sum(term, m, first, last, step)``."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdsolver import limits
from fdsolver.errors import InputError
from fdsolver.expressions.evaluation import Program, Values
from fdsolver.expressions.tree import Expr


def sum_series(expr: Expr, values: Values) -> Any:
    """Add up the terms of a finite sum."""
    first, last, step = (float(bound) for bound in Program(expr.args[1:])(values))
    if not (step > 0 and (last - first) / step < limits.SERIES_TERMS):
        raise InputError(f"the sum is past the limit of {limits.SERIES_TERMS} terms.", "Lower its last index.")
    term = Program(expr.args[:1])
    return sum(term({**values, expr.value: index})[0] for index in np.arange(first, last + step / 2, step))
