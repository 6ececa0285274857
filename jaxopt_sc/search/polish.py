"""Polishes real genes in float64: an augmented Lagrangian, minimised by Optax's L-BFGS within the bounds."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._jit import jit
from ..algorithms.task import Task
from ..core.deadline import Deadline
from ..core.goal import Goal
from ..operators import rng
from ..operators.genome import WIDE, Genome, where
from ..operators.selection import Standing, better

_ROUNDS = 12
_STEPS = 80
_FIRST_PENALTY, _PENALTY_GROWTH, _LARGEST_PENALTY = 100.0, 4.0, 1e7
# Far inside the check's tolerance: the polish does not spend it to gain on the objective.
_MET = 1e-9


class _Point(NamedTuple):
    shares: Array  # [real]: each gene as a share of its range
    merit: Array
    gradient: Array  # [real]
    terms: Array  # [1 + inequality]: the score, then each relative excess


class _Progress(NamedTuple):
    shares: Array
    multipliers: Array  # [inequality]
    best_shares: Array
    best: Standing


def _range(task: Task, genome: Genome) -> tuple[Array, Array]:
    """The bounds [real]. A wide range is cut down around the start, or a share of it would be too coarse."""
    reals = task.space.reals
    low, high, start = task.space.low[:reals], task.space.high[:reals], genome.numbers[:reals]
    reach = jnp.where(high - low > WIDE, 100 * jnp.maximum(jnp.abs(start), 1), jnp.inf)
    return jnp.maximum(low, start - reach), jnp.minimum(high, start + reach)


def _placed(task: Task, genome: Genome, shares: Array) -> Genome:
    reals, (low, high) = task.space.reals, _range(task, genome)
    values = low + shares * (high - low)
    # Rounding may step outside the bounds. Clipping would halve the gradient there, so it passes through.
    values = lax.stop_gradient(jnp.clip(values, low, high)) + (values - lax.stop_gradient(values))
    return genome._replace(numbers=jnp.concatenate([values, genome.numbers[reals:]]))


def _terms(task: Task, genome: Genome, shares: Array) -> Array:
    plan = task.plan(_placed(task, genome, shares))
    values = task.statement.values(plan)
    terms = [task.score(values)[None], *([task.goal_excess(values)] if task.limited else [])]
    sides = task.statement.sides(plan, 0.0)
    for constraint, (value, limit, _, scale, _) in zip(task.statement.constraints, sides, strict=True):
        over, slack = (part / lax.stop_gradient(scale) for part in (value - limit, constraint.tolerance))
        signs = {"<=": (1,), ">=": (-1,), "==": (1, -1)}[constraint.sense]
        terms += [jnp.where(jnp.isinf(limit), -1, sign * over - slack).ravel() for sign in signs]
    return jnp.concatenate(terms)


def _standing(terms: Array) -> Standing:
    excess = jnp.max(terms[1:], initial=0)
    sound = jnp.isfinite(terms[0] + excess)
    return Standing(
        jnp.where(sound, jnp.where(excess <= _MET, 0, excess), jnp.inf), jnp.where(sound, terms[0], jnp.inf)
    )


def _prepare(task: Task, genome: Genome) -> tuple[_Progress, Array]:
    """The start, and each term's steepness [1 + inequality], estimated along a few random directions."""
    reals, (low, high) = task.space.reals, _range(task, genome)
    shares = jnp.clip((genome.numbers[:reals] - low) / jnp.where(high > low, high - low, 1), 0, 1)
    directions = rng.normal(jnp.asarray(rng.seed_key(0)), (6, reals))
    terms, slopes = jax.vmap(lambda along: jax.jvp(lambda at: _terms(task, genome, at), (shares,), (along,)))(
        directions
    )
    steepness = jnp.nan_to_num(jnp.sqrt(jnp.mean(slopes**2, axis=0)), posinf=0)
    # At an unconstrained optimum the score is flat, which says nothing of its scale.
    steepness = steepness.at[0].max(1e-3 * jnp.abs(terms[0, 0]))
    start = _Progress(shares, jnp.zeros_like(terms[0, 1:]), shares, _standing(terms[0]))
    return start, jnp.where(steepness > 1e-12, steepness, 1)


def _round(task: Task, genome: Genome, progress: _Progress, steepness: Array, penalty: Array) -> _Progress:
    def pressure(terms: Array) -> Array:
        return jnp.maximum(progress.multipliers + penalty * terms[1:] / steepness[1:], 0)

    def merit(shares: Array) -> tuple[Array, Array]:
        terms = _terms(task, genome, shares)
        return terms[0] / steepness[0] + jnp.sum(pressure(terms) ** 2) / (2 * penalty), terms

    def free(point: _Point) -> Array:
        """The gradient, less the part that only pushes genes against their bounds."""
        held = ((point.shares <= 0) & (point.gradient > 0)) | ((point.shares >= 1) & (point.gradient < 0))
        return jnp.where(held, 0, point.gradient)

    import optax  # here, since it is slow to import and most models have nothing to polish

    lbfgs = optax.scale_by_lbfgs(memory_size=8)

    def step(carry: Any, _: None) -> tuple[Any, None]:
        # Each step prices one trial: it is taken, or the next one goes a quarter as far.
        point, direction, length, memory, best_shares, best = carry
        shares = jnp.clip(point.shares - length * direction, 0, 1)
        (value, terms), gradient = jax.value_and_grad(merit, has_aux=True)(shares)
        trial = _Point(shares, value, jnp.nan_to_num(gradient, posinf=0, neginf=0), terms)
        slope = free(trial)
        turned, learned = lbfgs.update(slope, memory, shares)
        turned = jnp.where(slope == 0, 0, turned)
        turned = jnp.where(
            jnp.isfinite(turned).all() & (jnp.sum(turned * slope) > 0), turned, slope / penalty
        )
        taken = jnp.isfinite(value) & (value < point.merit)
        onward = where(
            taken, (trial, turned, jnp.ones_like(length), learned), (point, direction, length / 4, memory)
        )
        standing = _standing(terms)
        return (*onward, *where(better(standing, best), (shares, standing), (best_shares, best))), None

    zeros = jnp.zeros_like(progress.shares)
    unpriced = _Point(progress.shares, jnp.asarray(jnp.inf, float), zeros, jnp.zeros_like(steepness))
    carry = (unpriced, zeros, jnp.ones((), float), lbfgs.init(zeros), progress.best_shares, progress.best)
    (point, *_, best_shares, best), _ = lax.scan(step, carry, length=_STEPS)
    return _Progress(point.shares, pressure(point.terms), best_shares, best)


@jit(effort=0)
def _prepare_all(task: Task, goals: Goal, genomes: Genome) -> tuple[_Progress, Array]:
    return jax.vmap(lambda goal, genome: _prepare(replace(task, goal=goal), genome))(goals, genomes)


@jit(effort=1)
def _round_all(
    task: Task, goals: Goal, genomes: Genome, progress: _Progress, steepness: Array, penalty: Any
) -> tuple[_Progress, Genome]:
    def one(goal: Goal, genome: Genome, progress: _Progress, steepness: Array) -> tuple[_Progress, Genome]:
        progress = _round(replace(task, goal=goal), genome, progress, steepness, penalty)
        return progress, _placed(task, genome, progress.best_shares)

    return jax.vmap(one)(goals, genomes, progress, steepness)


def polish(task: Task, goals: Goal, genomes: Genome, deadline: Deadline, rounds: int = _ROUNDS) -> Genome:
    """For each member and its goal, the best point met. Call it in float64."""
    try:
        progress, steepness = _prepare_all(task, goals, genomes)
        polished = genomes
        for number in range(rounds):
            if deadline.passed:
                break
            penalty = np.float64(min(_FIRST_PENALTY * _PENALTY_GROWTH**number, _LARGEST_PENALTY))
            progress, polished = jax.block_until_ready(
                _round_all(task, goals, genomes, progress, steepness, penalty)
            )
    except (NotImplementedError, TypeError, ValueError):
        # JAX cannot differentiate these functions (a while loop, a callback); the search's answer stands.
        return genomes
    return polished
