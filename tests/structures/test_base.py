"""What all structures share: each way of solving gives the structure's own, finished solution."""

import pickle

import pytest

import fdsolver as fd
from fdsolver.structures.base import problem_of

SQUARE = {"x": (-1, 1), "y": (-1, 1)}
SECTION = {"E": 1e4, "h": 2, "nu": 0.3}
RIGIDITY = {"D": 1, "nu": 0.3}
AREAS = {"top": 1, "bottom": 1, "web": 1}

# Each structure, with a word of the warning that its problem alone does not give.
WARNED = {
    "plate": (
        fd.Plate(domain=SQUARE, stiffness=RIGIDITY, edges="hinged", load="x", foundation=1),
        "lifts off",
    ),
    "circular": (
        fd.CircularPlate(domain={"r": [0, 1]}, stiffness=RIGIDITY, edges="free", load="r*cos(phi)", foundation=1),
        "Uplift",
    ),
    "membrane": (fd.MembraneShell(domain=SQUARE, surface="x^2 + y^2", load=1, stiffness=SECTION), "too steep"),
    "shallow": (fd.ShallowShell(domain=SQUARE, surface="x^2", load=1, stiffness=SECTION), "too steep"),
    "nonlinear": (
        fd.ShallowShell(domain=SQUARE, surface="x^2", load=1, stiffness=SECTION, nonlinear=True),
        "too steep",
    ),
    "frame": (
        fd.SpaceFrame(
            lattice="square-on-offset-square", bays=4, bay=1, depth=1, E=1, areas=AREAS, edges="hinged", load=1
        ),
        "fewer than six bays",
    ),
}


@pytest.mark.parametrize(("structure", "word"), WARNED.values(), ids=WARNED)
def test_a_discretization_solves_as_its_structure_does(structure, word):
    direct, through_grid = structure.solve(cells=8), structure.discretize(cells=8).solve()
    assert any(word in warning for warning in through_grid.warnings)
    assert type(through_grid) is type(direct)
    assert (through_grid.warnings, through_grid.names) == (direct.warnings, direct.names)
    values = [{name: result.value for name, result in found.results.items()} for found in (through_grid, direct)]
    assert values[0] == pytest.approx(values[1], rel=1e-10)
    point = dict.fromkeys(structure.domain.names, 0.5)
    assert through_grid.evaluate("w", **point) == pytest.approx(direct.evaluate("w", **point), rel=1e-10)


def test_the_discretization_of_a_vibrating_plate_is_that_of_bending_and_pickles():
    keys = {"edges": "clamped", "load": 1, "mass": 1, "solve": {"modes": "vibration", "count": 2}}
    grid = fd.Plate(domain={"x": (0, 1), "y": (0, 1)}, stiffness=RIGIDITY, **keys).discretize(cells=16)
    found = pickle.loads(pickle.dumps(grid)).solve()
    assert not found.modes
    assert found.evaluate("w", x=0.5, y=0.5) == pytest.approx(0.00126532, rel=1e-5)  # Taylor and Govindjee


def test_the_discretization_of_a_mechanism_is_refused_by_name():
    plate = fd.CircularPlate(domain={"r": [0, 1]}, stiffness=RIGIDITY, edges="free", load=1)
    with pytest.raises(fd.SingularError, match="mechanism"):
        plate.discretize(cells=8).solve()


def test_problem_of_takes_only_problems_and_structures():
    plate, _ = WARNED["plate"]
    assert problem_of(plate) is problem_of(plate.problem) is plate.problem
    with pytest.raises(fd.InputError, match="not a problem or a structure"):
        problem_of("plate.toml")
