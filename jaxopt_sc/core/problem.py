"""A problem: variables, named objectives and named constraints, as pure functions of one plan."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .black_box import BlackBox
from .errors import InputError, require_count, require_number
from .labelled import Labels, axes_of
from .variables import Variable

Plan = Mapping[str, Any]
"""Arrays by name: JAX arrays inside compiled code, NumPy arrays on the host."""
PlanFunction = Callable[..., Any]
"""`f(plan, data)` or `f(plan)`."""

TOLERANCE = 1e-6
"""A constraint holds when its excess is at most this times max(1, |limit|)."""


def accepts(function: PlanFunction, count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # a built-in with no signature
        pass
    return True


def takes_data(function: PlanFunction, data: Any) -> bool:
    try:
        signature = inspect.signature(function)
        signature.bind(None, None)
    except TypeError:
        return False
    except ValueError:  # a built-in with no signature
        return True
    # `lambda plan, i=i:` binds a loop variable, which the data must not replace.
    second = list(signature.parameters.values())[:2][-1]
    return second.default is inspect.Parameter.empty or (
        data is not None and (second.default is None or second.name == "data")
    )


def call(function: PlanFunction, plan: Plan, data: Any) -> Array:
    """Calls a user's function, with the data if it has a place for it."""
    return jnp.asarray(function(plan, data) if takes_data(function, data) else function(plan))


@dataclass(frozen=True)
class Objective:
    function: PlanFunction
    sign: int
    """1 to minimise, -1 to maximise: sign * value is always minimised."""
    samples: int | None = None
    """Of a random objective, how many draws its mean is over."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Constraint:
    """A fixed limit is a leaf, so that a new limit reuses the compiled program."""

    function: PlanFunction = field(metadata={"static": True})
    sense: Literal["<=", ">=", "=="] = field(metadata={"static": True})
    limit: Any
    limit_function: PlanFunction | None = field(metadata={"static": True})
    tolerance: float = field(default=0.0, metadata={"static": True})
    over: tuple[str, ...] = field(default=(), metadata={"static": True})
    """The sets that index the function's result, to label breaches."""
    axes: tuple[Labels, ...] = field(default=(), metadata={"static": True})
    """The limit's labels, if it came from pandas."""

    def sides(self, plan: Plan, data: Any) -> tuple[Array, Array]:
        """The value, in the function's own type, and its limit as floats of the same shape."""
        value = call(self.function, plan, data)
        limit = self.limit if self.limit_function is None else call(self.limit_function, plan, data)
        value, limit = jnp.broadcast_arrays(value, jnp.asarray(limit).astype(float))
        return value, limit

    def excess(self, value: Array, limit: Array) -> Array:
        """How far the value lies on the wrong side of its limit; negative when there is room."""
        if self.sense == "==":
            return jnp.abs(value - limit) - self.tolerance
        return value - limit if self.sense == "<=" else limit - value


def limit_scale(limit: Array, unit: Any = 1) -> Array:
    """What an excess is measured against: max(unit, |limit|), or the unit where there is no limit."""
    return jnp.where(jnp.isfinite(limit), jnp.maximum(unit, jnp.abs(limit)), unit)


def _callable(maker: str, function: PlanFunction) -> PlanFunction:
    if not callable(function):
        raise InputError(f"{maker}: expected a function of (plan, data), not {function!r}")
    return function


def _objective(maker: str, function: PlanFunction, sign: int, samples: int | None) -> Objective:
    _callable(maker, function)
    if samples is None:
        return Objective(function, sign)
    require_count(f"{maker} samples", samples, 2, 2**24)
    if isinstance(function, BlackBox):
        raise InputError(f"{maker} samples: a black_box takes no key; average inside it, with a fixed seed")
    if not accepts(function, 3) and (
        not accepts(function, 2) or "data" in inspect.signature(function).parameters
    ):
        raise InputError(f"{maker} samples: the function must take (plan, data, key), and draw from that key")
    return Objective(function, sign, int(samples))


def minimize(function: PlanFunction, *, samples: int | None = None) -> Objective:
    """An objective to make small.

    Args:
        function: `f(plan)` or `f(plan, data)`, in `jax.numpy`. It gives one number for one plan.
        samples: for a random objective `f(plan, data, key)`, how many keys to average it over. The search
            gives every plan the same keys, and the result is reported on as many fresh ones.

    Returns:
        An entry for a problem's `objectives`.

    Examples:
        >>> import jaxopt_sc as sc
        >>> cost = sc.minimize(lambda plan, data: data["price"] * plan["order"])
        >>> problem = sc.Problem({"order": sc.Integer(2, 9)}, {"cost": cost}, data={"price": 3})
        >>> sc.check(problem, {"order": 2}).objectives
        {'cost': 6.0}
    """
    return _objective("minimize", function, 1, samples)


def maximize(function: PlanFunction, *, samples: int | None = None) -> Objective:
    """An objective to make large.

    Args:
        function: `f(plan)` or `f(plan, data)`, in `jax.numpy`. It gives one number for one plan.
        samples: for a random objective `f(plan, data, key)`, how many keys to average it over. The search
            gives every plan the same keys, and the result is reported on as many fresh ones.

    Returns:
        An entry for a problem's `objectives`.

    Examples:
        >>> import jaxopt_sc as sc
        >>> problem = sc.Problem({"order": sc.Integer(2, 9)}, {"units": sc.maximize(lambda p: p["order"])})
        >>> sc.check(problem, {"order": 9}).objectives
        {'units': 9.0}
    """
    return _objective("maximize", function, -1, samples)


def _constraint(
    maker: str,
    function: PlanFunction,
    sense: Literal["<=", ">=", "=="],
    limit: ArrayLike | PlanFunction,
    over: tuple[str, ...],
    tolerance: float = 0.0,
) -> Constraint:
    _callable(maker, function)
    if callable(limit):
        return Constraint(function, sense, None, limit, tolerance, over)
    try:
        fixed = np.array(limit, np.float64)
    except (TypeError, ValueError):
        fixed = np.array(np.nan)
    if np.isnan(fixed).any():
        raise InputError(f"{maker}: the limit must be a number, an array or a function, not {limit!r}")
    return Constraint(function, sense, fixed, None, tolerance, over, axes_of(limit))


def at_most(
    function: PlanFunction, limit: ArrayLike | PlanFunction, *, over: tuple[str, ...] = ()
) -> Constraint:
    """A constraint that keeps each element of a function at or below its limit.

    Args:
        function: `f(plan)` or `f(plan, data)`, in `jax.numpy`. It gives a number or an array.
        limit: a number, an array that broadcasts against that, or another such function.
        over: in a model, the sets that index the array, so that a breach is named by its labels.

    Returns:
        An entry for a problem's `constraints`.

    Examples:
        >>> import jaxopt_sc as sc
        >>> rules = {"rule": sc.at_most(lambda plan: plan["order"], [5, 5])}
        >>> aims = {"units": sc.maximize(lambda plan: plan["order"].sum())}
        >>> problem = sc.Problem({"order": sc.Integer(0, 9, shape=2)}, aims, rules)
        >>> sc.check(problem, {"order": [4, 7]}).violations
        {'rule': 2.0}
    """
    return _constraint("at_most", function, "<=", limit, over)


def at_least(
    function: PlanFunction, limit: ArrayLike | PlanFunction, *, over: tuple[str, ...] = ()
) -> Constraint:
    """A constraint that keeps each element of a function at or above its limit.

    Args:
        function: `f(plan)` or `f(plan, data)`, in `jax.numpy`. It gives a number or an array.
        limit: a number, an array that broadcasts against that, or another such function.
        over: in a model, the sets that index the array, so that a breach is named by its labels.

    Returns:
        An entry for a problem's `constraints`.

    Examples:
        >>> import jaxopt_sc as sc
        >>> rules = {"rule": sc.at_least(lambda plan: plan["order"], [5, 5])}
        >>> aims = {"units": sc.maximize(lambda plan: plan["order"].sum())}
        >>> problem = sc.Problem({"order": sc.Integer(0, 9, shape=2)}, aims, rules)
        >>> sc.check(problem, {"order": [4, 7]}).violations
        {'rule': 1.0}
    """
    return _constraint("at_least", function, ">=", limit, over)


def equal_to(
    function: PlanFunction,
    limit: ArrayLike | PlanFunction,
    *,
    tolerance: float = 0.0,
    over: tuple[str, ...] = (),
) -> Constraint:
    """A constraint that keeps each element of a function at its limit.

    Args:
        function: `f(plan)` or `f(plan, data)`, in `jax.numpy`. It gives a number or an array.
        limit: a number, an array that broadcasts against that, or another such function.
        tolerance: how far to either side still counts as equal.
        over: in a model, the sets that index the array, so that a breach is named by its labels.

    Returns:
        An entry for a problem's `constraints`.

    Examples:
        >>> import jaxopt_sc as sc
        >>> rules = {"rule": sc.equal_to(lambda plan: plan["order"], [5, 5], tolerance=1)}
        >>> aims = {"units": sc.maximize(lambda plan: plan["order"].sum())}
        >>> problem = sc.Problem({"order": sc.Integer(0, 9, shape=2)}, aims, rules)
        >>> sc.check(problem, {"order": [4, 7]}).violations
        {'rule': 1.0}
    """
    require_number("equal_to tolerance", tolerance, 0)
    return _constraint("equal_to", function, "==", limit, over, float(tolerance))


def _named(argument: str, entries: Any, kind: type, makers: str) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"{argument}: expected a dict from names to {makers}")
    for name, entry in entries.items():
        if not isinstance(name, str) or not isinstance(entry, kind):
            raise InputError(f"{argument}[{name!r}]: expected a text name, and a value made by {makers}")
    return dict(entries)


class Problem:
    """What to decide, what to aim for and what must hold.

    Each function takes one plan (a dict of arrays, by variable name) and, if it wants it, `data`.
    Write them with `jax.numpy`: they are compiled and run over whole populations.

    Args:
        variables: by name, each a `Real`, `Integer`, `Binary`, `Choice`, `Shares` or `Permutation`.
        objectives: by name, each from `minimize` or `maximize`. `solve` takes the first.
        constraints: by name, each from `at_most`, `at_least` or `equal_to`.
        data: any nest of dicts and tuples that holds numbers, arrays, pandas tables and text.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Problem(
        ...     variables={"order": sc.Integer(0, 100, shape=3)},
        ...     objectives={"profit": sc.maximize(lambda plan, data: data["margin"] @ plan["order"])},
        ...     constraints={"space": sc.at_most(lambda plan: plan["order"].sum(), 140)},
        ...     data={"margin": [10, 20, 30]},
        ... )
        Problem(variables=['order'], objectives=['profit'], constraints=['space'])
    """

    variables: dict[str, Variable]
    objectives: dict[str, Objective]
    constraints: dict[str, Constraint]

    def __init__(
        self,
        variables: Mapping[str, Variable],
        objectives: Mapping[str, Objective],
        constraints: Mapping[str, Constraint] | None = None,
        data: Any = None,
    ) -> None:
        self.variables = _named(
            "variables", variables, Variable, "Real, Integer, Binary, Choice, Shares or Permutation"
        )
        self.objectives = _named("objectives", objectives, Objective, "minimize or maximize")
        self.constraints = _named(
            "constraints",
            {} if constraints is None else constraints,
            Constraint,
            "at_most, at_least or equal_to",
        )
        self.data = data
        if not self.variables or not self.objectives:
            raise InputError("a problem needs at least one variable and one objective")

    def __repr__(self) -> str:
        names = (list(self.variables), list(self.objectives), list(self.constraints))
        return "Problem(variables={}, objectives={}, constraints={})".format(*names)


def functions_of(problem: Problem) -> dict[str, PlanFunction]:
    """Each function, by the words that name its place."""
    functions = {f"objective {name!r}": one.function for name, one in problem.objectives.items()}
    for name, constraint in problem.constraints.items():
        functions[f"constraint {name!r}"] = constraint.function
        if constraint.limit_function is not None:
            functions[f"the limit of constraint {name!r}"] = constraint.limit_function
    return functions


def is_opaque(problem: Problem) -> bool:
    """Whether it has a black box or a random objective, of which no trace tells the whole truth."""
    boxed = any(isinstance(function, BlackBox) for function in functions_of(problem).values())
    return boxed or any(objective.samples for objective in problem.objectives.values())
