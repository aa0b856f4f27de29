"""A branch of no width is refused, unless it only fills in a value."""

import pytest

import fdsolver as fd

LINE, SQUARE = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}


def solve(domain, equation):
    problem = fd.Problem(domain=domain, unknowns=["u"], equations=[equation], conditions={"default": ["u = 0"]})
    return problem.solve(tol=1e-8)


@pytest.mark.parametrize(
    ("domain", "equation"),
    [
        (LINE, "where(0.5 <= x <= 0.5, u - 1, u'') = 0"),
        (LINE, "where(0.3 < x < 0.3, u - 1, u'') = 0"),
        (LINE, "where(x < 1/3, u'' - 1, where(3*x > 1, u'', u - 1)) = 0"),
        (LINE, "where(abs(x - 0.37) <= 0, u - 1, u'') = 0"),
        (LINE, "u'' = where((x - 0.3)^2 > 0, 0, 100)"),
        (LINE, "u'' = 100*(x >= 0.7)*(x <= 0.7)"),
        (SQUARE, "where(0.5 <= x <= 0.5 and 0.2 < y < 0.21, u - 1, laplacian(u)) = 0"),
        (SQUARE, "laplacian(u) = where(0.5 <= x <= 0.5 and 0.25 <= y <= 0.25, 1, 0)"),
        (SQUARE, "where(x <= y and y <= x, u - 1, laplacian(u)) = 0"),
        (SQUARE, "where((x - 0.4)^2 + (y - 0.3)^2 <= 0, u - 1, laplacian(u)) = 0"),
    ],
)
def test_a_branch_of_no_width_is_refused(domain, equation):
    with pytest.raises(fd.InputError, match="no width"):
        solve(domain, equation)


@pytest.mark.parametrize(
    ("source", "middle"),
    [  # u(1/2) is the source's integral against Green's function, min(x, 1 - x) / 2
        ("where(x < 0.5, 0, where(x > 0.5, 1, 0.5))", 1 / 16),
        ("where(x <= 0.5, 1, 0) + where(x >= 0.5, 1, 0)", 1 / 8),
        ("where(abs(x - 0.5) > 0, (x - 0.5)^2/(x - 0.5) + 1, 1)", 1 / 8),
        ("where(abs(x - 0.5) > 0, x + 0.5, 1)", 1 / 8),
        ("where(0 <= x <= 0, 7, 1)", 1 / 8),
        ("where(0.3 < x < 0.3, 7, 1)", 1 / 8),
        ("where(0.5 - 1e-6 <= x <= 0.5 + 1e-6, 1e6, 0)", 0.5 - 0.5e-6),
    ],
)
def test_a_branch_that_fills_in_a_value_or_is_only_narrow_is_solved(source, middle):
    assert solve(LINE, f"-u'' = {source}").evaluate("u", x=0.5) == pytest.approx(middle, rel=1e-7)
