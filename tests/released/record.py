"""Record what a release offers and writes, beside the problem files in a folder.

Run it once, with the released package: ``python record.py format-1``. Later releases are tested against these files,
so they are never recorded again; a new format gets a new folder.
"""

import contextlib
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import fdsolver as fd
import fdsolver.series
from fdsolver.cli import main

COMMANDS = ("solve", "verify", "converge", "explain", "stencil", "sweep", "example")
SUFFIXES = (".json", ".npz", ".csv", ".vtk")
POINTS = 4  # along each axis; the nodes would depend on the grid that a release picks
SWEEPS = {
    "rod": {"c": [1, 2]},
    "plate": {"p": [1, 2]},
    "circular-plate": {"b": [1, 2]},
    "objects": {"c": [1, 2], "q": [3]},
}


def problem_of_objects(folder):
    """Expressions with `Parameter` objects, a table, an array and a Python function, and no text."""
    square = fd.Domain(x=(0, 1), y=(0, 2))
    (x, y), u = square.coordinates, square.unknown("u")
    c, q = fd.Parameter("c", 1), fd.Parameter("q", 2)
    array = square.coefficient(np.array([[1.0, 2.0], [3.0, 5.0]]))
    function = square.coefficient(lambda x, y: np.cos(x) + y / 7)
    source = q * function * np.sin(np.pi * x) * y * (2 - y)
    return fd.Problem(
        [-fd.div((1 + c * np.exp(x)) * fd.grad(u)) + array * u / (1 + y**2) == source],
        {"default": [u == 0], "y_max": [fd.dn(u) == 0]},
        parameters={"k": {"table": str(folder / "conductivity.csv")}, "g": lambda x, y: x * y},
        report={"mean": fd.integral(u), "middle": fd.at(u, x=0.5, y=1), "weighted": "integral(k*g*u)"},
        solve={"tol": 1e-4},
    )


def load(folder, name):
    return problem_of_objects(folder) if name == "objects" else fd.load(folder / f"{name}.toml")


def problem_names(folder):
    return [*sorted(path.stem for path in folder.glob("*.toml")), "objects"]


def save(solution, folder, name):
    for suffix in SUFFIXES:
        solution.save(folder / f"{name}{suffix}", points=None if suffix == ".json" else POINTS)


def _arguments(thing):
    """Each argument: with its position if it has one, and with "=" if it may be left out."""
    if not callable(thing):
        return []
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # a class whose constructor is built in
        return []
    found = []
    for position, parameter in enumerate(parameters):
        label = {
            parameter.POSITIONAL_ONLY: f"{position}",
            parameter.POSITIONAL_OR_KEYWORD: f"{position}:{parameter.name}",
            parameter.KEYWORD_ONLY: parameter.name,
            parameter.VAR_POSITIONAL: "*=",
            parameter.VAR_KEYWORD: "**=",
        }[parameter.kind]
        found.append(label if parameter.default is parameter.empty else f"{label}=")
    return found


def _members(cls):
    """The public names that this package, and not Python, gives a class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("fdsolver")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def public_names():
    """The public functions and classes, and the members of those, each with its arguments."""
    things = {name: getattr(fd, name) for name in fd.__all__}
    series = [f"series.{module.name}" for module in pkgutil.iter_modules(fdsolver.series.__path__)]
    for path in (*series, "structures.lattice"):
        module = importlib.import_module(f"fdsolver.{path}")
        for name, thing in vars(module).items():
            defined_here = getattr(thing, "__module__", None) == module.__name__
            if not name.startswith("_") and (defined_here or name in getattr(module, "__all__", ())):
                things[f"{path}.{name}"] = thing
    for name, cls in list(things.items()):
        if inspect.isclass(cls):
            things.update({f"{name}.{member}": getattr(cls, member) for member in _members(cls)})
    return {name: _arguments(thing) for name, thing in things.items()}


def public_attributes(folder):
    """What the objects that a user gets back have, which their classes alone do not show."""
    rod = load(folder, "rod")
    path = load(folder, "bratu").solve().path
    table = fd.sweep(rod, {"c": [1]}, workers=1)
    samples = {
        "problem": rod,
        "domain": rod.domain,
        "structure": load(folder, "plate"),
        "solution": rod.solve(),
        "plate solution": load(folder, "plate").solve(cells=8),
        "verdict": fd.verify(rod, {"middle": "0.66"}),
        "convergence": fd.converge(rod),
        "path": path,
        "event": path.events[0],
        "discretization": rod.discretize(cells=16),
        "explanation": fd.explain(load(folder, "string")),
        "stencil": fd.stencil(2),
        "molecule": fd.molecule(),
        "table": table,
        "case": table.cases[0],
    }
    return {kind: [name for name in dir(sample) if not name.startswith("_")] for kind, sample in samples.items()}


def flags(command):
    """The flags that a command's help lists."""
    with (
        mock.patch.dict("os.environ", COLUMNS="200"),
        contextlib.redirect_stdout(io.StringIO()) as shown,
        contextlib.suppress(SystemExit),
    ):
        main([command, "--help"])
    plain = re.sub(r"\x1b\[[\d;]*m", "", shown.getvalue())
    return sorted(set(re.findall(r"--[a-z][a-z-]*", plain)))


def record(folder):
    (folder / "saved").mkdir()
    (folder / "sweeps").mkdir()
    for name in problem_names(folder):
        save(load(folder, name).solve(), folder / "saved", name)
    for name, vary in SWEEPS.items():
        fd.sweep(load(folder, name), vary, out=folder / "sweeps" / f"{name}.csv", workers=1)
    offered = {
        "names": public_names(),
        "attributes": public_attributes(folder),
        "flags": {command: flags(command) for command in COMMANDS},
    }
    for kind, listed in offered.items():
        lines = (f"{json.dumps(name)}: {json.dumps(items)}" for name, items in listed.items())
        (folder / f"{kind}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
