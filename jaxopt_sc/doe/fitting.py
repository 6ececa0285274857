"""Fitting a response surface to arrays, a table or a function."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._xla import in_float64
from ..core.errors import InputError, require_choice, require_count, require_number
from ..core.variables import Floats
from .designs import central_composite
from .inputs import is_named, numbers
from .polynomials import Term, all_terms
from .regression import Regression
from .rounding import rounding_of
from .surface import Surface

Degrees = int | Sequence[int]
DEGREES = (1, 2, 3)
_HIGHEST_DEGREE = 15


def _chosen(surfaces: Sequence[Surface], last: bool, alpha: float) -> Surface | None:
    """Among fits of rising degree, of which only the newest is untested. None: try a higher degree."""
    newest, lack = surfaces[-1], surfaces[-1].lack_of_fit
    if lack is not None:
        return newest if lack.p >= alpha or last else None
    if surfaces[0].lack_of_fit is not None:
        return newest  # it passes through every point's mean
    if not last:
        return None
    # With no replicates there is no test, so the best at predicting left-out runs wins.
    return max(surfaces, key=lambda one: np.nan_to_num(round(one.predicted_r_squared, 10), nan=-np.inf))


def fit_each(
    coded: Floats,
    responses: Floats,
    names: Sequence[str],
    ranges: Floats,
    degree: Degrees,
    *,
    blocks: Sequence[Any] | None = None,
    alpha: float = 0.05,
    terms: Callable[[int, int], list[Term]] = all_terms,
    rounding: float = 0.0,
) -> list[Surface]:
    """A surface for each of the responses [run, response], with its own ranges [response, factor, 2]."""
    degrees = list(degree) if isinstance(degree, Iterable) and not isinstance(degree, str) else [degree]
    for one in degrees or [0]:
        require_count("degree", one, 1, _HIGHEST_DEGREE)
    require_number("alpha", alpha, 0, 1)
    blocks = [0] * len(coded) if blocks is None else blocks
    tried: list[list[Surface]] = [[] for _ in ranges]
    found: dict[int, Surface] = {}
    for one in sorted(degrees):
        fit = Regression(coded, terms(len(names), one), blocks, responses, rounding)
        for i in set(range(len(ranges))) - found.keys():
            tried[i].append(Surface(fit, i, names, ranges[i]))
            surface = _chosen(tried[i], one == max(degrees), alpha)
            if surface is not None:
                found[i] = surface
        if len(found) == len(ranges):
            break
    return [found[i] for i in range(len(ranges))]


def _columns(x: Any) -> tuple[list[str], Floats]:
    if not is_named(x):
        array = numbers("x", x, 1, 2)
        array = array.reshape(len(array), -1)
        return [f"x{i + 1}" for i in range(array.shape[1])], array
    columns = {str(name): numbers(str(name), column, 1) for name, column in x.items()}
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError("x: expected one or more factors, each with a value for every run")
    return list(columns), np.column_stack(list(columns.values()))


def _ranges(ranges: Any, names: Sequence[str], spanned: Floats) -> Floats:
    """[factor, 2]: those given, and for the other factors what the runs span."""
    if ranges is not None and not is_named(ranges):
        listed = np.atleast_2d(numbers("ranges", ranges, 1, 2))
        if len(listed) != len(names):
            raise InputError(f"ranges: expected (low, high) for each of the {len(names)} factors")
        ranges = dict(zip(names, listed, strict=True))
    found = dict(zip(names, spanned, strict=True))
    for name, ends in (ranges or {}).items():
        require_choice("ranges", name, names)
        found[name] = numbers(f"ranges[{name!r}]", ends, 1)
        if found[name].shape != (2,) or found[name][0] >= found[name][1]:
            raise InputError(f"ranges[{name!r}]: expected (low, high) with low below high, not {ends!r}")
    for name, (low, high) in found.items():
        if low == high:
            raise InputError(f"{name}: is {low:g} in every run, so it cannot be a factor")
    return np.array(list(found.values()))


def fit_surface(
    x: Any, y: Any, *, degree: Degrees = DEGREES, ranges: Any = None, blocks: Any = None, alpha: float = 0.05
) -> Surface:
    """A response surface: a polynomial fitted to an experiment's runs by least squares.

    Terms that the design cannot tell from earlier ones are left out, and listed in the surface's `aliased`.

    Args:
        x: the runs [run, factor], or a column for each factor by name.
        y: the response [run], or its replicates [run, repeat].
        degree: one, or several, to take the lowest whose lack of fit is not significant.
            Without replicates, the one with the best predicted R² is taken.
        ranges: each factor's (low, high), coded as -1 and 1. By default what the runs span.
        blocks: a label for each run. Each block after the first gets a shift of its own.
        alpha: the level of the test for lack of fit.

    Returns:
        The `Surface`.

    Examples:
        >>> surface = sc.doe.fit_surface({"price": [1, 2, 3, 4, 5]}, [5, 8, 9, 8, 5])
        >>> surface.degree, round(surface.optimum(maximize=True).at["price"], 3)
        (2, 3.0)
    """
    (names, runs), y = _columns(x), numbers("y", y, 1, 2)
    labels = np.zeros(len(runs)) if blocks is None else np.atleast_1d(np.asarray(blocks))
    for name, values in (("y", y), ("blocks", labels)):
        if len(values) != len(runs):
            raise InputError(f"{name}: has {len(values)} values, but there are {len(runs)} runs")
    ends = _ranges(ranges, names, np.column_stack([runs.min(axis=0), runs.max(axis=0)]))
    coded, repeats = (runs - ends.mean(axis=1)) / (np.ptp(ends, axis=1) / 2), y.size // len(y)
    shown = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels.tolist()]
    arguments = (coded.repeat(repeats, axis=0), y.reshape(-1, 1), names, ends[None], degree)
    # Coding takes away the digits that a factor's values share, and leaves their rounding error.
    given = [x[name] for name in x] if is_named(x) else [x]
    shared = np.abs(runs).max(axis=0) / np.where(np.ptp(runs, axis=0) > 0, np.ptp(runs, axis=0), np.inf)
    rounding = max(map(rounding_of, given)) * float(shared.max())
    return fit_each(*arguments, blocks=np.repeat(shown, repeats).tolist(), alpha=alpha, rounding=rounding)[0]


def fit_function(
    function: Callable[[Any], Any],
    ranges: Mapping[str, Any] | Sequence[Any],
    *,
    design: Any = None,
    repeats: int = 1,
    degree: Degrees = DEGREES,
    alpha: float = 0.05,
) -> Surface:
    """A response surface fitted to a function's values over a design.

    Args:
        function: plain Python, random or not. It gets a dict if `ranges` is one, or else an array [factor].
        ranges: each factor's (low, high), by name or in a list.
        design: coded runs [run, factor]; by default the inscribed central composite.
        repeats: how often the function is called at each run.
        degree: as for `fit_surface`.
        alpha: as for `fit_surface`.

    Returns:
        The `Surface`.

    Examples:
        >>> surface = sc.doe.fit_function(lambda x: x["price"] * (100 - 2 * x["price"]), {"price": (10, 50)})
        >>> round(surface.stationary_point().at["price"], 3)
        25.0
    """
    require_count("repeats", repeats, 1, 10**6)
    named = isinstance(ranges, Mapping)
    names = [*map(str, ranges)] if named else _columns(np.atleast_2d(numbers("ranges", ranges, 1, 2)).T)[0]
    ends = _ranges(ranges, names, np.zeros((len(names), 2)))
    coded = central_composite(len(names), "inscribed") if design is None else numbers("design", design, 2)
    if coded.shape[1] != len(names):
        raise InputError(f"design: has {coded.shape[1]} columns, but there are {len(names)} ranges")
    runs = (ends[:, 0] * (1 - coded) + ends[:, 1] * (1 + coded)).repeat(repeats, axis=0) / 2
    with in_float64():
        values = [function(dict(zip(names, run, strict=True)) if named else run.copy()) for run in runs]
    x, y = dict(zip(names, runs.T, strict=True)), numbers("the function's values", values, 1)
    return fit_surface(x, y, degree=degree, ranges=ends, alpha=alpha)
