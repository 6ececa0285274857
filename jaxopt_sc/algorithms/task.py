"""What an algorithm sees of a problem: a space of genes, the model's moves, and a way to evaluate members."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._xla import Function, barrier, isolated, loops_as_kernels, one_kernel
from ..core.encoding import Context, Encoding, Genes, Move
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.problem import TOLERANCE, Plan, Problem, limit_scale
from ..core.statement import Statement, as_arrays, restored
from ..operators import rng
from ..operators.genome import Genome, Space, take, where
from ..operators.projection import projected, projected_whole
from ..operators.selection import Standing, best_index, better
from .layout import Layout

_MOST_GENES_A_THREAD = 2**14

NEARLY_FEASIBLE = 1e-3
"""Float32 can hide that a plan is feasible, so the best within this violation is polished too."""


class Members(NamedTuple):
    """Those not evaluated yet, and those that gave NaN or infinity, have infinite cost and violation."""

    genome: Genome
    cost: Array  # [member], or [member, objective] in a search for a front
    violation: Array  # [member]

    @classmethod
    def unevaluated(cls, genome: Genome, objectives: tuple[int, ...] = ()) -> "Members":
        shape, dtype = genome.numbers.shape[:-1], genome.numbers.dtype
        return cls(genome, jnp.full(shape + objectives, jnp.inf, dtype), jnp.full(shape, jnp.inf, dtype))

    def standing(self, allowance: float = 0.0) -> Standing:
        """Feasible first, on the raw cost."""
        return Standing(jnp.where(self.violation <= allowance, 0, self.violation), self.cost)


class Incumbents(NamedTuple):
    """The best single members ever evaluated, whatever handler steers the search."""

    best: Members
    near: Members


class Starts(NamedTuple):
    """The user's own plans, best first, which lead the first population and no later one."""

    genes: Genes  # [start, ...]
    used: Any  # []


class Hooks(NamedTuple):
    """The static part of an encoding."""

    decode: Callable[[Genes, Context], Plan] | None
    estimate: Callable[[Genes, Context], tuple[Array, Array]] | None
    start: Move | None
    move: Move | None
    improve: Move | None


class Projection(NamedTuple):
    """The constraints, by place, onto which each new member is moved before it is evaluated."""

    by_integers: tuple[int, ...] = ()
    by_reals: tuple[int, ...] = ()


def unchecked(problem: Problem, encoding: Encoding) -> set[str]:
    """The constraints that the search leaves to the encoding. An estimate covers all the model's own."""
    if not isinstance(problem, ModelProblem):
        return set(encoding.guaranteed)
    model = problem.model
    fixed = [f"fixed_{name}" for name in problem.instance.fixed if "fixed" in model.obeys]
    return {*encoding.guaranteed, *fixed, *(model.constraints if encoding.estimate else ())}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    space: Space
    statement: Statement
    tables: Any
    goal: Goal
    move_share: Any
    tolerance: Any
    hooks: Hooks = field(metadata={"static": True})
    limited: bool = field(metadata={"static": True})
    """Whether the goal limits any objective."""
    projection: Projection = field(default=Projection(), metadata={"static": True})
    layout: Layout = field(default=Layout(), metadata={"static": True})
    starts: "Starts | None" = None
    """Only in `init`."""
    generations_left: Any = 0
    """Only in `step`, and only under `auto`: about how many more the run will have; otherwise 0 or less."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        encoding: Encoding,
        goal: Goal,
        dtype: Any,
        limited: bool,
        statement: Statement | None = None,
    ) -> "Task":
        return cls(
            Space.of(encoding.genes, dtype, encoding.inherited),
            statement or Statement.of(problem, dtype, skip=unchecked(problem, encoding)),
            as_arrays(encoding.tables, dtype),
            as_arrays(goal, dtype),
            np.asarray(encoding.move_share, dtype),
            np.asarray(encoding.tolerance, dtype),
            Hooks(*(isolated(getattr(encoding, name)) for name in Hooks._fields)),
            limited,
        )

    def aimed(self, goal: Goal) -> "Task":
        """With another goal, given on the host."""
        return replace(self, goal=as_arrays(goal, self.space.low.dtype.type))

    @property
    def context(self) -> Context:
        return Context(self.statement.data, restored(self.tables), self.goal)

    @property
    def constrained(self) -> bool:
        return bool(self.statement.constraints or self.limited or self.hooks.estimate)

    def on_one_thread(self, operator: Function, population: int) -> Function:
        """An operator as one kernel, where the genes are too few to be worth sharing among threads."""
        few = self.layout.lone and population * self.space.width <= _MOST_GENES_A_THREAD
        return one_kernel(operator) if few and not self.space.orders else operator

    def plan(self, genome: Genome) -> Plan:
        """One member's plan."""
        genes = self.space.unpack(genome)
        return genes if self.hooks.decode is None else self.hooks.decode(genes, self.context)

    def score(self, values: Array) -> Array:
        """The goal's score of values [objective]. An objective without weight may be NaN."""
        return jnp.sum(jnp.where(self.goal.weights == 0, 0, self.goal.weights * values)) + self.goal.offset

    def goal_excess(self, values: Array) -> Array:
        """How far values [objective] lie beyond the goal's limits, relative to them: [2 * objective]."""
        low, high = self.goal.low, self.goal.high
        under = jnp.where(jnp.isfinite(low), (low - values) / limit_scale(low), -1)
        return jnp.concatenate(
            [under, jnp.where(jnp.isfinite(high), (values - high) / limit_scale(high), -1)]
        )

    def measure(self, genome: Genome) -> tuple[Array, Array]:
        """One member's objectives [objective] and violation."""
        plan = self.plan(genome) if self.hooks.estimate is None or self.statement.constraints else {}
        if self.hooks.estimate is not None:
            values, violation = self.hooks.estimate(self.space.unpack(genome), self.context)
            values, violation = jnp.asarray(values, float), jnp.asarray(violation, float)
            chex.assert_shape([values, violation], [(len(self.statement.objectives),), ()])
        else:
            values, violation = self.statement.values(plan), jnp.zeros((), float)
        for sides in self.statement.sides(plan, self.tolerance, searching=True):
            excess = sides.excess / sides.scale
            violation += jnp.sum(jnp.where(excess <= sides.allowed, 0, excess))
        if self.limited:
            excess = self.goal_excess(values)
            violation += jnp.sum(jnp.where(excess <= TOLERANCE / 2, 0, excess))
        return values, violation

    def residuals(self, places: tuple[int, ...], genome: Genome, span: slice, genes: Array) -> Array:
        """How far [element] one member, with these genes in the span, is from some constraints.

        For an equation with a tolerance, that is from the middle half of its band.
        """
        plan = self.plan(genome._replace(numbers=genome.numbers.at[span].set(genes)))
        found, every = [], self.statement.sides(plan, 0.0)
        for constraint, sides in ((self.statement.constraints[i], every[i]) for i in places):
            off, half = jnp.ravel(sides.value - sides.limit), constraint.tolerance / 2
            if constraint.sense == "==":
                found.append(off - jnp.clip(off, -half, half) if half else off)
            else:
                found.append(jnp.where(jnp.ravel(sides.excess) > 0, off, 0))
        return jnp.concatenate(found)

    def _projected(self, key: Array, genome: Genome) -> Genome:
        space = self.space
        spans = slice(space.reals, space.reals + space.integers), slice(space.reals)
        projectors: Any = partial(projected_whole, key), projected
        for places, span, project in zip(self.projection, spans, projectors, strict=True):
            if places:
                residuals = partial(self.residuals, places, genome, span)
                genes = project(residuals, genome.numbers[span], space.low[span], space.high[span])
                genome = genome._replace(numbers=genome.numbers.at[span].set(genes))
        return genome

    def _each(self, hook: Move, key: Array, genome: Genome) -> Genome:
        def one(task: Task, key: Array, member: Genome) -> Genome:
            return task.space.pack(hook(key, task.space.unpack(member), task.context))

        return self.layout.over_members(one, self, rng.split(key, genome.numbers.shape[0]), genome)

    def sample(self, key: Array, count: int) -> Genome:
        """Random members [count]. In `init`, the plans that the user gave to start from come first."""
        keys = rng.split(key)
        genome = self.space.sample(keys[0], count)
        genome = genome if self.hooks.start is None else self._each(self.hooks.start, keys[1], genome)
        if self.starts is None:
            return genome
        genes = self.starts.genes
        if len(genes) < len(drawn := jax.vmap(self.space.unpack)(genome)):
            rows = np.arange(len(next(iter(genes.values())))) % count
            genes = {**{name: values[rows] for name, values in drawn.items()}, **genes}
        given = jax.vmap(self.space.pack)(genes)
        led = jax.tree.map(lambda own, rest: jnp.concatenate([own, rest[len(own) :]])[:count], given, genome)
        return where(self.starts.used, led, genome)

    @property
    def started(self) -> Any:
        """Whether [] the first member of `sample` is a plan to start from."""
        return False if self.starts is None else self.starts.used

    def with_own_moves(
        self, key: Array, source: Genome, generic: Genome, chosen: Array
    ) -> tuple[Genome, Array]:
        """For a share of the `chosen` [member], the model's move from `source` in place of `generic`.

        Also gives which members [member] took it.
        """
        if self.hooks.move is None:
            return generic, jnp.zeros_like(chosen)
        keys = rng.split(key)
        own = chosen & rng.bernoulli(keys[0], self.move_share, chosen.shape)
        return where(own, self._each(self.hooks.move, keys[1], source), generic), own

    def evaluate(self, key: Array, genome: Genome, *, each_objective: bool = False) -> Members:
        """Improves and evaluates a population: on the goal, or on each objective turned to be minimised."""
        chex.assert_shape(genome.numbers, (None, self.space.width))
        chex.assert_shape([*genome.orders], [(len(genome.numbers), size) for _, size in self.space.orders])
        if self.hooks.improve is not None:
            genome = self._each(self.hooks.improve, key, genome)
        if any(self.projection):
            keys = rng.split(key, genome.numbers.shape[0])
            genome = self.layout.over_members(Task._projected, self, keys, genome)
        genome = genome._replace(numbers=barrier(self.space.normalised(genome.numbers)))
        with loops_as_kernels(self.layout.at_once or len(genome.numbers)):
            values, violation = self.layout.whole(self.layout.over_members(Task.measure, self, genome))
        if each_objective:
            cost = values * jnp.array([[objective.sign for _, objective in self.statement.objectives]], float)
            sound = jnp.isfinite(cost).all(axis=1)
        else:
            cost = jax.vmap(self.score)(values)
            sound = jnp.isfinite(cost)
        sound &= jnp.isfinite(violation)
        worst = (jnp.full_like(cost, jnp.inf), jnp.full_like(violation, jnp.inf))
        return Members(genome, *where(sound, (cost, violation), worst))

    def updated(self, incumbents: Incumbents, members: Members) -> Incumbents:
        """The incumbents after seeing these members."""

        def kept(held: Members, allowance: float) -> Members:
            rival = take(members, best_index(members.standing(allowance)))
            # Until something has a finite cost any member will do, so that the incumbent is a real plan.
            wins = better(rival.standing(allowance), held.standing(allowance)) | jnp.isinf(held.cost)
            return where(wins, rival, held)

        best = kept(incumbents.best, 0.0)
        return Incumbents(
            best, kept(incumbents.near, NEARLY_FEASIBLE) if self.constrained and self.space.reals else best
        )
