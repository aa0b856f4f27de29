"""Judging claimed results, manufacturing solutions, and measuring the order of a scheme."""

from fdsolver.verification.studies.convergence import converge
from fdsolver.verification.studies.manufactured import manufacture
from fdsolver.verification.verdict import verify

__all__ = ["converge", "manufacture", "verify"]
