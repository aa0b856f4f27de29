"""The study of fixed grids must be able to fail."""

import pytest

from validation.convergence import Run, assembled_error, measure, through_kernel


@pytest.mark.parametrize(("scheme", "passed"), [("explicit", True), ("funicular", False)])
@pytest.mark.parametrize("changes_sign", [False, True])
def test_errors_of_second_order_pass_only_for_the_plain_scheme(scheme, passed, changes_sign):
    assert Run("made up", scheme, (10, 20, 30), (1, 1 / 4, 1 / 9), changes_sign).check.passed == passed


def test_the_compiled_assembly_converges_to_the_catenoids_series():
    run = measure("F", through_kernel("assemble_lines", assembled_error), "funicular", (40, 80))
    assert run.order(0, 1) == pytest.approx(4, abs=0.05)


def test_a_grid_too_coarse_for_the_kernel_is_noticed():
    with pytest.raises(RuntimeError, match="did not run on 10 cells"):
        through_kernel("assemble_lines", assembled_error)(10, "explicit")
