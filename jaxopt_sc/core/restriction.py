"""A user's own problem with some decisions fixed, as a smaller problem in those that are left."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .errors import Faults
from .problem import TOLERANCE, Plan, Problem
from .variables import Binary, Choice, Floats, Integer, Permutation, Real, Shares, Variable

_NOTHING_FREE = "(nothing is free)"


class _Part(NamedTuple):
    """Free elements of one variable, which are searched as a variable of their own."""

    variable: Variable
    places: Any  # [element], in the flattened whole
    items: Any = None  # of a permutation, those that are left [element]


def _faults(variable: Variable, values: Floats) -> Iterator[str]:
    given = ~np.isnan(values)
    for index in np.argwhere(given & ((values < variable.low) | (values > variable.high)))[:1]:
        at = tuple(index)
        yield f"{values[at]:.12g} is outside its range, {variable.low[at]:.12g} to {variable.high[at]:.12g}"
    if not isinstance(variable, Real):
        yield from (f"{one:.12g} is not a whole number" for one in values[given & (values % 1 != 0)][:1])
    if isinstance(variable, Permutation) and len(set(values[given])) < given.sum():
        yield "holds an item more than once"
    if isinstance(variable, Shares):
        left = 1 - np.nansum(values, axis=-1) / variable.total
        if ((left < -TOLERANCE) | (given.all(axis=-1) & (left > TOLERANCE))).any():
            yield "the shares cannot then add up to their total"


def _parts(variable: Variable, values: Floats) -> Iterator[_Part]:
    places = np.flatnonzero(np.isnan(values))
    low, high = variable.low.ravel()[places], variable.high.ravel()[places]
    if not len(places):
        return
    if isinstance(variable, Shares):
        length, left = variable.shape[-1], np.ravel(variable.total - np.nansum(values, axis=-1))
        for row in np.unique(places // length):
            if left[row] > 0:
                own = places[places // length == row]
                yield _Part(Shares(len(own), left[row]), own)
    elif isinstance(variable, Permutation):
        yield _Part(Permutation(len(places)), places, np.setdiff1d(np.arange(variable.size), values))
    elif isinstance(variable, Choice):
        yield _Part(Choice(len(variable.options), len(places)), places)
    elif isinstance(variable, Real):
        yield _Part(Real(low, high, log=variable.log), places)
    else:
        yield _Part(Binary(len(places)) if isinstance(variable, Binary) else Integer(low, high), places)


class Restricted(Problem):
    """Its functions are the whole problem's, and take `expanded` plans."""

    def __init__(self, whole: Problem, fixed: Mapping[str, Floats], source: str) -> None:
        """`fixed` has arrays in their variables' shapes, with NaN where a decision is free."""
        faults = Faults(source)
        for name, values in fixed.items():
            for cause in _faults(whole.variables[name], values):
                faults.add(name, cause)
        faults.raise_any()
        self.whole, self._fixed = whole, fixed
        self._parts = {
            name: {f"{name} (free part {i})": p for i, p in enumerate(_parts(whole.variables[name], values))}
            for name, values in fixed.items()
        }
        variables = {name: one for name, one in whole.variables.items() if name not in fixed}
        variables |= {key: part.variable for parts in self._parts.values() for key, part in parts.items()}
        super().__init__(
            variables or {_NOTHING_FREE: Integer(0, 0)}, whole.objectives, whole.constraints, whole.data
        )

    def expanded(self, plan: Plan, numpy: Any = jnp) -> Plan:
        """The whole problem's plan. On the host, give `np`."""
        whole = {name: plan[name] for name in self.whole.variables if name not in self._fixed}
        for name, values in self._fixed.items():
            parts, kind = self._parts[name], float if isinstance(self.whole.variables[name], Real) else int
            free = [
                plan[k] if p.items is None else numpy.take(p.items.copy(), plan[k]) for k, p in parts.items()
            ]
            places = np.concatenate([np.zeros(0, int), *(part.places for part in parts.values())])
            source = np.arange(values.size) + len(places)
            source[places] = np.arange(len(places))
            pool = numpy.concatenate([*free, np.nan_to_num(values).ravel().astype(kind)])
            whole[name] = (pool[source] if parts else pool).reshape(values.shape)
        return whole

    def reduced(self, plan: Plan) -> Plan:
        """The free decisions of a whole plan, made to fit the fixed ones. Host only."""
        own = {name: np.asarray(plan.get(name, 0)) for name in self.variables}
        for name, parts in self._parts.items():
            for key, (variable, places, items) in parts.items():
                values = np.ravel(plan[name])
                own[key] = values[places]
                if items is not None:
                    own[key] = np.searchsorted(items, values[np.isin(values, items)])
                elif isinstance(variable, Shares):
                    weights = own[key] if own[key].sum() > 0 else np.ones(len(places))
                    own[key] = np.minimum(weights * (variable.total / weights.sum()), variable.total)
        return own
