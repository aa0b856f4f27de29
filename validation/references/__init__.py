"""Code that recomputes every computed column of the tables in ``validation/data``.

It uses NumPy, SciPy, mpmath and ``fdsolver.series``, and nothing of the solver that those tables check.
"""
