"""`Algorithm`: validated settings as a pytree, with `init` and `step`."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.errors import InputError, require_choice, suggest
from ..core.variables import Variable
from ..operators import penalties
from ..operators.genome import where
from ..operators.selection import Standing, better
from .settings import Default, check_of, choice, count, is_traced, marked, rate, switch, unmarked
from .task import Incumbents, Members, Task

MOST_MEMBERS = 2**24

Factors = Mapping[Any, Iterable[Any]]
"""Values to try, by setting. Under a tuple of settings, each level is a tuple too."""


class State(NamedTuple):
    """What the next step needs. At age 0 the members are not evaluated yet, and their cost is infinite."""

    members: Members
    age: Array  # generations since the start or the last restart
    level: Array  # the constraint handler's
    memory: Any  # the algorithm's own: any tree of arrays


@dataclass(frozen=True, kw_only=True)
class Algorithm(ABC):
    """The settings and the step of a search. Subclass it to add your own.

    A subclass is a frozen dataclass whose fields are its settings. It has a `name` and a `step`, and an
    `init` if it keeps a memory. The toolkit compiles the step, and owns the loop, restarts, seeds, time
    limits, checkpoints and the final check. docs/own-algorithm.md has a whole example.

    Args:
        population: how many members. By default the model's choice, or else `default_population`.
        generations: a budget, used where `solve` is given none.
        restart: whether a run that has stopped gaining begins again, keeping its best plan.
        handler: how violations steer the search: "relaxed", "feasible-first", "fixed-penalty",
            "staged-penalty" or "steered-penalty".
        penalty: the first weight of a unit of violation, under a penalty.
        penalty_growth: what "staged-penalty" multiplies that by after each stage.
        penalty_stage: the generations in a stage.
        feasible_share: the share of feasible members that "steered-penalty" aims for.

    Attributes:
        name: what the command line, studies and checkpoints call it.
        finds_fronts: whether it goes to `front` rather than `solve`.
        needs_float64: whether it runs in float64 where the user has not chosen.
        handles: the kinds of variable that it can search.
        default_population: the population where neither the user nor the model gives one.
        levels: the values that `tune` tries by default, by setting.
        presets: settings for `preset`, by name.
        study_levels: an orthogonal array's name and levels, for `tune(factors=name)`.

    Examples:
        >>> import jaxopt_sc as sc
        >>> class Sampler(sc.Algorithm):
        ...     name = "sampler"
        ...
        ...     def step(self, key, task, state, incumbents):
        ...         members = task.evaluate(key, task.sample(key, self.population))
        ...         return self.next_state(task, state, members), task.updated(incumbents, members)
        >>> problem = sc.Problem({"n": sc.Integer(0, 9)}, {"miss": sc.minimize(lambda p: abs(p["n"] - 4))})
        >>> sc.solve(problem, Sampler(), generations=3).objectives
        {'miss': 0.0}
    """

    name: ClassVar[str]
    finds_fronts: ClassVar[bool] = False
    needs_float64: ClassVar[bool] = False
    handles: ClassVar[tuple[type[Variable], ...]] = (Variable,)
    default_population: ClassVar[int] = 128
    levels: ClassVar[Factors] = {}
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    study_levels: ClassVar[Mapping[str, tuple[str, Factors]]] = {}

    population: int = count(None, 4, MOST_MEMBERS)
    generations: int | None = count(None, 1)
    restart: bool = switch(True)
    handler: str = choice("relaxed", penalties.HANDLERS)
    penalty: float = rate(1e3, high=1e18, above=True)
    penalty_growth: float = rate(10.0, 1.0, 1e6)
    penalty_stage: int = count(25, 1, traced=True)
    feasible_share: float = rate(0.3)

    def init(self, key: Array, task: Task) -> State:
        """The state before the first generation, and after a restart.

        Args:
            key: a random key [2], for `jax.random` or `jaxopt_sc.operators.rng`.
            task: the problem, as a space of genes and a way to evaluate them.

        Returns:
            Random members that are not evaluated yet, and no memory.
        """
        return self.first_state(Members.unevaluated(task.sample(key, self.population)))

    @abstractmethod
    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        """Makes and evaluates one generation. It is compiled and vmapped, so it must be pure JAX.

        Args:
            key: a random key [2], new in each generation.
            task: the problem, as a space of genes and a way to evaluate them.
            state: what `init` or the last step returned.
            incumbents: the best members so far, from which the answer is taken.

        Returns:
            The state from `next_state`, in the same shapes; and the incumbents after `task.updated` has
            seen every member that was evaluated.
        """

    def evaluations(self) -> int:
        """How many members one step evaluates."""
        return self.population

    def _is_sequential(self) -> bool:
        """Whether a generation is a chain of small steps, which more members would not shorten or improve."""
        return False

    def _usual_population(self) -> int:
        return self.default_population

    def _defaults_at(self, population: int) -> dict[str, Any]:
        """Settings that suit so many members better, on a user's own problem without constraints."""
        return {}

    def _sized_for(self, evaluations: int, genes: int) -> dict[str, Any]:
        """Smaller defaults for a budget of so many evaluations, if it is too small for the usual ones."""
        each = self.evaluations() // self.population
        population = max(int(0.6 * math.sqrt(evaluations / each)), min(evaluations // each, 8), 4)
        return {"population": min(population, self.population)}

    def finished(self, state: State) -> Array:
        """Whether [] the method's own rule ends the run. By default it has none."""
        return jnp.zeros((), bool)

    def progress(self, state: State) -> Array:
        """The violation and cost [2] of the population's best member. A restart comes when these stall."""
        if self.finds_fronts:
            return jnp.zeros(2, float)
        violation, cost = state.members.violation, state.members.cost
        least = jnp.min(violation)
        return jnp.stack([least, jnp.min(jnp.where(violation == least, cost, jnp.inf))])

    def first_state(self, members: Members, memory: Any = None) -> State:
        """A state of age 0 with these members, for `init` to return."""
        level = self.penalty if self.handler.endswith("penalty") else 0.0
        return State(members, jnp.zeros((), np.int32), jnp.asarray(level, float), memory)

    def next_state(self, task: Task, state: State, members: Members, memory: Any = None) -> State:
        """The state a generation later, with these members and the constraint handler moved on."""
        level, age = state.level, state.age + 1
        if task.constrained and self.handler == "relaxed":
            first = penalties.first_allowance(members.violation)
            level = jnp.where(state.age == 0, first, penalties.tightened(level, members.violation))
        elif self.handler == "staged-penalty":
            level = penalties.staged(level, self.penalty_growth, age % self.penalty_stage == 0)
        elif self.handler == "steered-penalty":
            level = penalties.steered(level, members.violation, self.feasible_share)
        return State(members, age, level, memory)

    def standing(self, state: State, members: Members) -> Standing:
        """How the members rank under the constraint handler: by tier [member], then by cost [member]."""
        return penalties.standing(self.handler, members.cost, members.violation, state.level)

    def survivors(self, state: State, children: Members) -> Members:
        """The state's members, each replaced by the child in its place unless that is worse."""
        keeps = better(self.standing(state, state.members), self.standing(state, children))
        return where(keeps, state.members, children)

    @classmethod
    def preset(cls, study: str, **changes: Any) -> Self:
        """The settings of a published study.

        Args:
            study: the name of the study's model, such as "supplier-pricing".
            **changes: settings that replace the study's.

        Returns:
            The algorithm, with no restarts.
        """
        require_choice(f"{cls.__name__} preset", study, cls.presets)
        return cls(**{"restart": False, **cls.presets[study], **changes})

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, _flatten, lambda *parts: _unflatten(cls, *parts))
        inherited = cls.__dataclass_fields__
        for name, hint in inspect.get_annotations(cls).items():
            if name in vars(cls) and "ClassVar" not in str(hint) and not isinstance(vars(cls)[name], Field):
                setattr(cls, name, _plain_setting(vars(cls)[name], hint, inherited.get(name)))
        # The dataclass decorator leaves these alone once the class has them.
        for method in ("__eq__", "__hash__", "__repr__"):
            if method not in vars(cls):
                setattr(cls, method, getattr(cls, method))

    def __new__(cls, *unnamed: Any, **settings: Any) -> Self:
        if any(isinstance(inspect.getattr_static(cls, name), Field) for name in dir(cls)):
            raise TypeError(f"{cls.__name__} has settings, so it needs @dataclass(frozen=True, kw_only=True)")
        if not isinstance(getattr(cls, "name", None), str):
            raise TypeError(f'{cls.__name__} needs a name, as in: name = "{cls.__name__.lower()}"')
        known = [setting.name for setting in fields(cls)]
        for name in settings.keys() - known:
            raise TypeError(f"{cls.__name__} has no setting {name!r}; {suggest(name, known)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = unmarked(getattr(self, setting.name))
            if value is not None or setting.default is not None:
                check_of(setting)(f"{type(self).__name__} {setting.name}", value)

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and given_settings(other) == given_settings(self)

    def __hash__(self) -> int:
        return hash((type(self), *given_settings(self).items()))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in given_settings(self).items())
        return f"{type(self).__name__}({given})"


def _plain_setting(default: Any, hint: Any, inherited: Field[Any] | None) -> Any:
    """The field for `step: float = 0.1`. A new default for an inherited setting keeps its check."""
    if inherited is not None and "ClassVar" in str(inherited.type):
        return default
    if hint in (float, "float") and type(default) is int:
        default = float(default)
    return field(default=marked(default), metadata=inherited.metadata if inherited else None)


def _flatten(algorithm: Algorithm) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
    # The budget belongs to the driver; the compiled program does not depend on it.
    values = all_settings(algorithm) | {"generations": None}
    traced = [values.pop(setting.name) for setting in fields(algorithm) if is_traced(setting)]
    return traced, tuple(values.items())


def _unflatten(kind: type[Algorithm], static: tuple[tuple[str, Any], ...], traced: Any) -> Any:
    algorithm = object.__new__(kind)
    names = (setting.name for setting in fields(kind) if is_traced(setting))
    algorithm.__dict__.update(zip(names, traced, strict=True), **dict(static))
    return algorithm


def all_settings(algorithm: Algorithm) -> dict[str, Any]:
    return {setting.name: unmarked(getattr(algorithm, setting.name)) for setting in fields(algorithm)}


def given_settings(algorithm: Algorithm) -> dict[str, Any]:
    """Without the defaults, which a model may replace with its own."""
    values = ((setting, getattr(algorithm, setting.name)) for setting in fields(algorithm))
    return {
        setting.name: unmarked(value)
        for setting, value in values
        if not ((value is None or isinstance(value, Default)) and value == setting.default)
    }


def takes_whole_numbers(algorithm: Algorithm, name: str) -> bool:
    default = algorithm.__dataclass_fields__[name].default
    return default is None or type(unmarked(default)) is int


def changed(algorithm: Algorithm, changes: Mapping[str, Any]) -> Algorithm:
    """A copy with settings from a file or a table, where a count may be written 64.0."""
    kind, settings = type(algorithm), given_settings(algorithm)
    defaults = {setting.name: setting.default for setting in fields(algorithm)}
    for name, value in changes.items():
        if name not in defaults:
            raise InputError(f"{kind.__name__} has no setting {name!r}; {suggest(name, defaults)}")
        if value is None and defaults[name] is not None:
            raise InputError(f"{kind.__name__} {name}: needs a value; leave it out for the default")
        if isinstance(value, float) and value.is_integer() and takes_whole_numbers(algorithm, name):
            value = int(value)
        settings[name] = tuple(value) if isinstance(value, list) and type(defaults[name]) is tuple else value
    return kind(**settings)


def defaults_for(algorithm: Algorithm, by_name: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """A model's settings for this algorithm, or for the nearest that it derives from; and a population."""
    names = (vars(kind).get("name", "") for kind in type(algorithm).__mro__)
    own = next((by_name[name] for name in names if name in by_name), {})
    return {"population": algorithm._usual_population(), **own}


def completed(algorithm: Algorithm, defaults: Mapping[str, Any]) -> Algorithm:
    """With these values for the settings that the user left alone."""
    return type(algorithm)(**{**defaults, **given_settings(algorithm)})


def with_arrays(algorithm: Algorithm, dtype: Any) -> Algorithm:
    """Traced settings typed by their field, so that a rate of 1 and a rate of 0.9 share a program."""
    types = {float: dtype, int: np.int32, bool: np.bool_}
    kinds = (types[type(unmarked(setting.default))] for setting in fields(algorithm) if is_traced(setting))
    traced, static = _flatten(algorithm)
    return _unflatten(type(algorithm), static, [kind(v) for kind, v in zip(kinds, traced, strict=True)])
