"""Judging claimed results, manufacturing solutions, and measuring the order of a scheme."""

from fdsolver.verification.convergence import converge
from fdsolver.verification.judging import verify
from fdsolver.verification.manufactured import manufacture

__all__ = ["converge", "manufacture", "verify"]
