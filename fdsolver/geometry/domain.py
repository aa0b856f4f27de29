"""The region on which a problem is stated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.convert import as_expr
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.expressions.tree import Expr, Frame

_SYSTEMS = {"cartesian": 3, "polar": 2, "cylindrical": 2, "spherical": 1}  # the most axes that each takes


class Domain:
    """A box in one to three coordinates, or a shape cut from it.

    Parameters
    ----------
    **axes : (low, high)
        One interval for each axis, under its name. The sides are then called ``x_min``, ``x_max`` and so on.
    coordinates : {"cartesian", "polar", "cylindrical", "spherical"}
        Polar takes (r, phi), cylindrical (r, z) and spherical r alone. There r = 0 takes no condition.
    periodic : names
        The axes that close on themselves.
    inside : str, test or function
        An inequality that cuts a shape from the box, such as ``"x^2 + y^2 < 1"``. The new boundary is called ``cut``.

    Examples
    --------
    >>> square = Domain(x=(0, 1), y=(0, 1))
    >>> x, y = square.coordinates
    >>> square.unknown("u").diff(x, y) + x
    u_xy + x
    """

    def __init__(
        self, /, *, coordinates: str = "cartesian", periodic: Sequence[str] = (), inside: Any = None, **axes: Any
    ) -> None:
        with located("domain.coordinates"):
            check_names([coordinates], _SYSTEMS, "coordinate system")
        if not 1 <= len(axes) <= _SYSTEMS[coordinates]:
            raise InputError(
                f"a {coordinates} domain takes 1 to {_SYSTEMS[coordinates]} axes, and {len(axes)} are given.",
                "Give each as name = [low, high].",
                key="domain",
            )
        bounds = {check_name(name): _interval(ends, Scope(None), name) for name, ends in axes.items()}
        names = list(bounds)
        if coordinates != "cartesian":
            names.sort(key=lambda name: name != "r")
            if bounds[names[0]][0] < 0:
                raise InputError("a radius cannot be negative.", "Start it at 0 or more.", key=f"domain.{names[0]}")
        self.frame = Frame(tuple(names), tuple(bounds[name] for name in names), coordinates, self)
        with located("domain.periodic"):
            listed = periodic if isinstance(periodic, list | tuple | set) else [periodic]
            self.periodic = frozenset(check_name(name) for name in listed)
            check_names(self.periodic, names[coordinates != "cartesian" :], "periodic axis")
        self.inside = inside(*self.coordinates) if callable(inside) else inside
        self.bound_parameters: frozenset[str] = frozenset()  # those that its bounds were computed from

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the axes."""
        return self.frame.names

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The interval of each axis."""
        return self.frame.bounds

    @property
    def coordinates(self) -> tuple[Expr, ...]:
        """The coordinates, as expressions."""
        return tuple(tree.symbol(name, self.frame) for name in self.names)

    @property
    def has_origin(self) -> bool:
        """Whether the first axis is a radius that starts at zero."""
        return self.frame.system != "cartesian" and self.bounds[0][0] == 0

    @property
    def sides(self) -> tuple[str, ...]:
        """The names of the boundaries that take conditions."""
        ends = [f"{name}_{end}" for name in self.names if name not in self.periodic for end in ("min", "max")]
        return (*ends[self.has_origin :], *(["cut"] if self.inside is not None else []))

    def unknown(self, name: str) -> Expr:
        """An unknown function on this domain."""
        return tree.field(check_name(name), self.frame)

    def coefficient(self, value: Any) -> Expr:
        """A formula in text, a function, an array or a SymPy expression, as an expression on this domain."""
        return Scope(self.frame).read(value) if isinstance(value, str) else as_expr(value, self.frame)

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}=({low:g}, {high:g})" for name, (low, high) in zip(self.names, self.bounds))
        return f"Domain({axes})"


def _interval(ends: Any, scope: Scope, name: str) -> tuple[float, float]:
    with located(f"domain.{name}"):
        if isinstance(ends, str | Mapping) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise InputError(
                "this is not an interval, nor one of the keys coordinates, periodic and inside.",
                "Write [low, high], with a point in decimal numbers.",
            )
        low, high = (
            float(end) if type(end) in (int, float) and abs(end) < 1e300 else scope.number(end) for end in ends
        )
        if not (high - low > 1e-10 * max(abs(low), abs(high)) and 1e-60 < high - low < 1e60):
            raise InputError(
                f"[{low:g}, {high:g}] is empty, or past what floating point resolves.",
                "Write [low, high] with low < high; shift or rescale the coordinate if need be.",
            )
        return low, high


def as_domain(domain: Domain | Mapping[str, Any], parameters: Mapping[str, Any] | None = None) -> Domain:
    """A domain, or the table that states one; its bounds may then use the parameters."""
    if isinstance(domain, Domain):
        return domain
    if not isinstance(domain, Mapping):
        raise InputError("this is not a domain.", "Give a table such as x = [0, 1].", key="domain")
    scope, keys, uses = Scope(None, parameters), dict(domain), set()
    for name in keys.keys() - {"coordinates", "periodic", "inside"}:
        if isinstance(ends := keys[name], list | tuple) and all(type(end) in (int, float) for end in ends):
            continue
        keys[name] = _interval(ends, scope, name)
        uses |= {part.value for part in tree.walk(*map(scope.read, domain[name])) if part.op == "parameter"}
    result = Domain(**keys)
    result.bound_parameters = frozenset(uses)
    return result
