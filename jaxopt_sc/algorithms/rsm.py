"""Sequential response surfaces (after Box and Wilson), in a trust region that moves as CMA-ES's does.

A round draws a design of three populations in the region, with the surface's own best step among them.
Each generation runs the most promising third, fits the surface again, and tests it. A surface that passes
ranks the whole design, and so ends the round early. One that fails costs no more than the rest of the design.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..core.variables import Variable
from ..operators import penalties, rng
from ..operators.covariance import Distribution, adapted, selected
from ..operators.genome import WIDE, Genome, Space, take, where
from ..operators.random_keys import POINT_KINDS, at_points, box_of, folded, points_of, unfolded
from ..operators.selection import Standing, best_index, better
from ..operators.surfaces import FIRST_VARIANCES, Surface, agreement, fitted
from ..operators.trust_region import Frame, descent_path, reshaped, standardised, within
from .base import Algorithm, Factors, State
from .cmaes import _collapsed, _kept_moving
from .settings import choice, count, rate
from .task import Incumbents, Members, Task

_BLOCKS = 3
_MOST_FULL, _MOST_RUNS = 40, 512
_LEAST_RECENT, _MOST_RECENT = 20, 64
_GOOD_FIT = 0.5


class Runs(NamedTuple):
    """The archive. The recent runs come first, newest first."""

    points: Array  # [run, coordinate]
    cost: Array  # [run]
    violation: Array  # [run]
    made: Array  # [run]: false for an empty row


class Design(NamedTuple):
    """The candidates of a round."""

    normals: Array  # [candidate, coordinate]
    points: Array  # [candidate, coordinate]
    standing: Standing  # [candidate]: measured where it has been run, and otherwise predicted
    run: Array  # [candidate]


class Model(NamedTuple):
    """The surfaces of the cost and, under constraints, of the violation beyond what is allowed."""

    frame: Frame
    cost: Surface
    excess: Surface | None

    def predicted(self, points: Array) -> Standing:
        places = self.frame.places(points)
        cost = self.cost.at(places)
        tier = jnp.zeros_like(cost) if self.excess is None else jnp.maximum(self.excess.at(places), 0)
        return Standing(tier, cost)

    def penalised(self, predicted: Standing) -> Standing:
        """With the excess priced a little above what it saves, so that the region can straddle a constraint.

        If all that is allowed ranked first, the region would shrink before it had slid along the edge.
        """
        if self.excess is None:
            return predicted
        gain, loss = (jnp.linalg.norm(surface.gradient) for surface in (self.cost, self.excess))
        weight = 1.5 * gain / jnp.maximum(loss, 1e-12)
        return Standing(jnp.zeros_like(predicted.tier), predicted.cost + weight * predicted.tier)


class Attempt(NamedTuple):
    """The search since its last restart."""

    region: Distribution
    runs: Runs
    design: Design
    variances: Array  # [surface, 5]
    record: Standing  # the best median of the recent runs
    idle: Array  # generations since then
    spent: Array


@dataclass(frozen=True, kw_only=True)
class RSM(Algorithm):
    """Response surfaces: it fits a quadratic to earlier runs, and evaluates only what that finds promising.

    It suits costly or noisy objectives of up to a few dozen numbers. It spends far more time between
    evaluations than the other searches, and runs in float64 unless you choose otherwise. `Algorithm` lists
    the settings of every search.

    Args:
        terms: "full" for every product of two genes, or "diagonal" for squares alone. "auto" is full up to
            40 genes.
        archive: how many earlier runs it keeps, beside the recent ones. By default it is twice the number
            of terms, and at most 512.
        spread: the region's first standard deviation, as a share of each range.
        trust: the rank correlation, with runs left out of the fit, above which a surface is believed.
        restart: whether to begin again elsewhere once it has converged. If not, the run ends.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.RSM(population=8, spread=0.05)
        RSM(population=8, spread=0.05)
    """

    name: ClassVar[str] = "rsm"
    handles: ClassVar[tuple[type[Variable], ...]] = POINT_KINDS
    default_population: ClassVar[int] = 4
    needs_float64: ClassVar[bool] = True
    levels: ClassVar[Factors] = {"spread": (0.05, 0.2, 0.4), "trust": (0.1, 0.3, 0.7)}

    # A relaxed allowance takes hundreds of generations to shrink.
    handler: str = choice("feasible-first", penalties.HANDLERS)
    terms: str = choice("auto", ("auto", "full", "diagonal"))
    archive: int | None = count(None, 4, 4096)
    spread: float = rate(0.2, above=True)
    trust: float = rate(0.3)

    def _is_diagonal(self, genes: int) -> bool:
        return self.terms == "diagonal" or (self.terms == "auto" and genes > _MOST_FULL)

    def _recent(self) -> int:
        return min(max(self.population, _LEAST_RECENT), _MOST_RECENT)

    def _older(self, genes: int) -> int:
        terms = 2 * genes + 1 if self._is_diagonal(genes) else (genes + 1) * (genes + 2) // 2
        return self.archive or min(2 * terms, _MOST_RUNS)

    def _region(self, space: Space, centre: Array) -> Distribution:
        low, high = box_of(space)
        reach = jnp.where(high - low > WIDE, jnp.minimum(high - low, 5 * (1 + jnp.abs(centre))), high - low)
        return Distribution.around(
            unfolded(centre, low, high), self.spread * reach, self._is_diagonal(space.size)
        )

    def _attempt(self, space: Space, genome: Genome) -> Attempt:
        """It runs these members first, and then centres the region on the best of them."""
        points, rows = jnp.tile(points_of(genome), (_BLOCKS, 1)), self._recent() + self._older(space.size)
        unknown, level, worst = jnp.full(rows, jnp.inf, float), jnp.zeros(len(points), float), jnp.inf
        return Attempt(
            Distribution.around(points[0], jnp.ones(space.size, float), self._is_diagonal(space.size)),
            Runs(jnp.zeros((rows, space.size), float), unknown, unknown, jnp.zeros(rows, bool)),
            Design(jnp.zeros_like(points), points, Standing(level, level), jnp.zeros(len(points), bool)),
            jnp.asarray([FIRST_VARIANCES] * 2, float),
            Standing(jnp.asarray(worst, float), jnp.asarray(worst, float)),
            jnp.zeros((), np.int32),
            jnp.zeros((), bool),
        )

    def init(self, key: Array, task: Task) -> State:
        genome = task.sample(key, self.population)
        return self.first_state(Members.unevaluated(genome), self._attempt(task.space, genome))

    def _is_sequential(self) -> bool:
        return True

    def finished(self, state: State) -> Array:
        return state.memory.spent

    def progress(self, state: State) -> Array:
        """It restarts by its own rule, so to the driver it is always gaining."""
        return jnp.array([0, -state.age], float)

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys, space, attempt = rng.split(key, 3), task.space, state.memory
        design, first = attempt.design, ~attempt.runs.made[0]
        chosen = _most_promising(space, design, attempt.runs)[: self.population]
        points = take(design.points, chosen)
        members = task.evaluate(keys[0], at_points(state.members.genome, points))
        measured = self.standing(state, members)
        design = design._replace(
            standing=jax.tree.map(lambda old, new: old.at[chosen].set(new), design.standing, measured),
            run=design.run.at[chosen].set(True),
        )

        region = where(first, self._region(space, points[best_index(measured)]), attempt.region)
        frame = _frame(space, region)
        new = Runs(_as_planned(space, points), members.cost, members.violation, jnp.ones(len(points), bool))
        runs = _archived(attempt.runs, new, frame, self._recent())
        standing = penalties.standing(self.handler, runs.cost, runs.violation, state.level)
        model, fit, variances = self._modelled(task, frame, runs, standing, state.level, attempt.variances)
        predicted = model.predicted(_as_planned(space, design.points))

        complete, trusted = design.run.all(), (fit > self.trust) & ~first
        ends, allowed = complete | trusted, standing.tier[: self._recent()] == 0
        failed = design.run & jnp.isinf(design.standing.cost)
        # The penalty's weight is a guess, so it waits until the region has reached the allowed side.
        expected = where(allowed.any(), model.penalised(predicted), predicted)
        ranking = where(complete | failed, design.standing, expected)
        moved = _moved(region, design.normals, ranking)
        # Beside a constraint, the cost's contours are not the shape to search in.
        moved = where((fit > _GOOD_FIT) & allowed.all(), _shaped(space, moved, model), moved)
        stepped = trusted & (chosen[0] == 0) & (best_index(standing) == 0)
        moved = where(stepped, _centred(space, moved, design), moved)
        region = _kept_moving(task, standardised(where(ends, moved, region), *box_of(space)))
        design = where(
            ends | first,
            _designed(keys[1], space, region, model, len(design.run)),
            design._replace(standing=where(design.run, design.standing, predicted)),
        )

        attempt = attempt._replace(region=region, runs=runs, design=design, variances=variances)
        attempt = self._judged(task, attempt, standing)
        fresh = self._attempt(space, space.sample(keys[2], self.population))
        attempt = where(attempt.spent & jnp.asarray(self.restart), fresh, attempt)
        return self.next_state(task, state, members, attempt), task.updated(incumbents, members)

    def _modelled(
        self, task: Task, frame: Frame, runs: Runs, standing: Standing, level: Array, variances: Array
    ) -> tuple[Model, Array, Array]:
        """The model; how well [] it orders recent runs that it has not seen; and the next variances."""
        places, sound, recent = frame.places(runs.points), jnp.isfinite(standing.cost), self._recent()
        cost = excess = fitted(places, frame.root, standing.cost, sound, variances[0], recent, True)
        model, tier = Model(frame, cost.surface, None), jnp.zeros_like(cost.unseen)
        if task.constrained and not self.handler.endswith("penalty"):
            values, used = _excesses(standing.tier - level, sound, task.space.size)
            excess = fitted(places, frame.root, values, used, variances[1], recent, False)
            model, tier = model._replace(excess=excess.surface), jnp.maximum(excess.unseen, 0)
        tested = jax.tree.map(lambda rows: rows[:recent], (Standing(tier, cost.unseen), standing, runs.made))
        enough = sound.sum() > min(task.space.size + 1, len(sound) // 2)
        return model, jnp.where(enough, agreement(*tested), 0), jnp.stack([cost.variances, excess.variances])

    def _judged(self, task: Task, attempt: Attempt, standing: Standing) -> Attempt:
        """Marks an attempt whose recent runs tie or have stopped gaining, or whose region has collapsed."""
        recent = self._recent()
        tier, cost = lax.sort((standing.tier[:recent], standing.cost[:recent]), num_keys=2)
        median = Standing(tier[recent // 2], cost[recent // 2])
        gained = better(median, attempt.record)
        idle = jnp.where(gained, 0, attempt.idle + 1)
        rounding = 4096 * np.finfo(cost.dtype).eps if cost.dtype == np.float64 else np.finfo(cost.dtype).eps
        flat = (tier[0] == tier[-1]) & (cost[-1] - cost[0] <= rounding * jnp.abs(cost[0]))
        stalled = idle > 30 + 40 * task.space.size // self.population
        return attempt._replace(
            record=where(gained, median, attempt.record),
            idle=idle,
            spent=flat | stalled | _collapsed(task, attempt.region, rounding),
        )


def _as_planned(space: Space, points: Array) -> Array:
    """Points [point, coordinate] as the objective sees them: whole genes rounded, and shares adding up."""
    numbers = space.normalised(points[:, : space.width])
    numbers = jnp.where(np.arange(space.width)[None] < space.reals, numbers, jnp.round(numbers))
    return points.at[:, : space.width].set(jnp.clip(numbers, space.low[None], space.high[None]))


def _frame(space: Space, region: Distribution) -> Frame:
    centre = _as_planned(space, folded(region.mean[None], *box_of(space)))[0]
    return Frame(centre, region.sigma * region.scale, region.root)


def _most_promising(space: Space, design: Design, runs: Runs) -> Array:
    """The candidates' indices [candidate], in the order to run them: the step, then the best predicted."""
    delay = jnp.minimum(lax.iota(np.int32, len(design.run)), 1) + 4 * design.run.astype(np.int32)
    if not space.reals:
        # Whole genes often round to a plan that is known, from which there is little to learn.
        alike = _as_planned(space, design.points)[:, None] == runs.points[None]
        delay += 2 * (alike.all(axis=2) & runs.made[None]).any(axis=1).astype(np.int32)
    return jnp.lexsort((design.standing.cost, design.standing.tier, delay))


def _archived(runs: Runs, new: Runs, frame: Frame, recent: int) -> Runs:
    """With the new runs in front. Those that are no longer recent take the rows of the farthest."""
    added = min(len(new.made), recent)
    both = jax.tree.map(lambda front, rest: jnp.concatenate([front[:added], rest]), new, runs)
    distance = jnp.sum(frame.places(both.points[recent:]) ** 2, axis=1)
    nearest = jnp.argsort(jnp.where(jnp.isfinite(both.cost[recent:]), distance, jnp.inf))[:-added]
    return take(both, jnp.concatenate([jnp.arange(recent), recent + nearest]))


def _excesses(excess: Array, sound: Array, genes: int) -> tuple[Array, Array]:
    """The values [run] to which the excess is fitted, and which of them [run] to use.

    A violation has a kink at 0, and fitted to the violating runs alone it goes smoothly below. But while
    those are too few to fix a plane, only the others can say on which side the allowed runs lie.
    """
    over = sound & (excess > 0)
    mean = jnp.sum(jnp.where(over, excess, 0)) / jnp.maximum(over.sum(), 1).astype(float)
    return jnp.where(over, excess, -mean), over | (sound & (over.sum() <= min(genes + 1, len(over) // 4)))


def _moved(region: Distribution, normals: Array, ranking: Standing) -> Distribution:
    """The region after a round, drawn towards the better candidates [candidate, coordinate]."""
    normals = take(normals, jnp.lexsort((ranking.cost, ranking.tier)))
    return adapted(region, selected(normals, region.steps(normals), region.root.ndim == 1))


def _shaped(space: Space, region: Distribution, model: Model) -> Distribution:
    """Nearer to the shape of the cost's contours, in the genes that are free to follow them."""
    (low, high), (centre, unit, root) = box_of(space), model.frame
    # A whole gene cannot narrow below a step, and one on a bound is held by its slope and not its curvature.
    free = unit > jnp.where(np.arange(space.size) < space.reals, 0, 1)
    free &= jnp.minimum(centre - low.at[: space.width].set(space.low), high - centre) > unit / 10
    return reshaped(region, root, model.cost.hessian, free)


def _centred(space: Space, region: Distribution, design: Design) -> Distribution:
    """On the surface's step, which beat every run. A short step shrinks the region; a full one widens it."""
    growth = jnp.clip(1.5 * jnp.sqrt(jnp.mean(design.normals[0] ** 2)), 0.7, 1.3)
    return region._replace(mean=unfolded(design.points[0], *box_of(space)), sigma=region.sigma * growth)


def _designed(key: Array, space: Space, region: Distribution, model: Model, size: int) -> Design:
    """Random candidates in the region, after the best step of the surface."""
    low, high = box_of(space)
    path = jnp.clip(model.frame.points(descent_path(model.cost, model.excess)), low[None], high[None])
    step = path[best_index(model.predicted(_as_planned(space, path)))]
    normals = rng.normal(key, (size, space.size))
    points = folded(
        region.mean[None] + (region.sigma * region.scale)[None] * region.steps(normals), low, high
    )
    points = points.at[0].set(jnp.where(jnp.isfinite(step), step, points[0]))
    normals = normals.at[:1].set(within(_frame(space, region).places(step[None]), 1.5))
    return Design(normals, points, model.predicted(_as_planned(space, points)), jnp.zeros(size, bool))
