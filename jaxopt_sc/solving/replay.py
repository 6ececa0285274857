"""Runs an algorithm's compiled generation on costs that arrive from outside, a batch at a time.

A step may evaluate several batches, each made from the costs of the last, and cannot wait between them.
So it is run again after each is told. A host callback answers for the told batches and notes the first
other one; the step's result counts only once there is none.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import in_float64
from ..algorithms.base import Algorithm
from ..algorithms.task import Task
from ..core.encoding import Context, Encoding, Genes
from ..core.goal import Goal
from ..core.problem import Plan, Problem, minimize
from ..core.variables import Floats, Real, Variable
from ..search import compiled
from ..search.compiled import EPOCH, Limits, Run
from ..search.driver import Job, batch_of
from ..search.planning import require_searchable

_NEVER = 2**31 - 1
_ROUNDING = 1e-9
"""Of a real variable's range. Another machine may make a told plan again with other last digits."""


class Told(NamedTuple):
    plans: Floats  # [plan, value]: each variable flattened, in the order of their names
    outcomes: Floats  # [plan, 2]: cost and violation; NaN for a run that failed


@dataclass
class _Answers:
    """The host's side of one attempt at a generation."""

    told: list[Told]
    rounding: Floats  # [value]
    untold: list[Floats] = field(default_factory=list)

    def outcomes(self, plans: Floats) -> Floats:
        """Batches are known by their plans, since XLA may evaluate independent ones in any order."""
        for place, batch in enumerate(self.told):
            if batch.plans.shape == plans.shape and (np.abs(batch.plans - plans) <= self.rounding).all():
                return self.told.pop(place).outcomes
        self.untold.append(plans)
        # The result will be dropped. Ever better costs end a step that loops until it gains.
        return np.tile([-1e30 * len(self.untold), 0], (len(plans), 1))


# By a ticket that the program takes as data, so that optimizers of one shape share a program.
_ATTEMPTS: dict[int, _Answers] = {}
_tickets = count()


def _on_host(ticket: Any, words: Any) -> Any:
    """Plans [..., value, 2] to outcomes [..., 2, 2]. XLA's threads cut float64, so both are 32-bit words."""
    plans = np.array(words, order="C").view(np.float64).reshape(-1, words.shape[-2])
    outcomes = _ATTEMPTS[int(np.asarray(ticket).flat[0])].outcomes(plans)
    return np.ascontiguousarray(outcomes).view(np.uint32).reshape(*words.shape[:-2], 2, 2)


def _estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    values = jnp.concatenate([jnp.ravel(genes[name]).astype(float) for name in sorted(genes)])
    words = jax.pure_callback(
        _on_host,
        jax.ShapeDtypeStruct((2, 2), np.uint32),
        context.tables,
        lax.bitcast_convert_type(values, np.uint32),
        vmap_method="broadcast_all",
    )
    outcome = lax.bitcast_convert_type(words, np.float64)
    return outcome[:1], outcome[1]


def _unknown(plan: Plan) -> float:
    return math.nan


def checked_variables(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    return Problem(variables, {"cost": minimize(_unknown)}).variables


def plan_of(variables: Mapping[str, Variable], values: Floats) -> dict[str, Any]:
    """New arrays by name, from one plan's values [value]."""
    names = sorted(variables)
    pieces = dict(
        zip(
            names,
            np.split(values, np.cumsum([variables[n].size for n in names[:-1]], dtype=int)),
            strict=True,
        )
    )
    return {
        name: pieces[name].reshape(one.shape).astype(np.float64 if isinstance(one, Real) else np.int64)
        for name, one in variables.items()
    }


def _rounding(variable: Variable) -> Floats:
    return _ROUNDING * isinstance(variable, Real) * np.ravel(variable.high - variable.low)


class Replay:
    """One run of an algorithm, in float64 on the CPU. It holds no state of the search itself."""

    def __init__(self, variables: Mapping[str, Variable], algorithm: Algorithm, seed: int) -> None:
        encoding, goal = Encoding(variables, estimate=_estimate), Goal.weighted([1.0])
        require_searchable(encoding, algorithm)
        problem = Problem(variables, {"cost": minimize(_unknown)})
        self._task = Task.of(problem, encoding, goal, np.float64, False)
        self._batch = batch_of([Job(algorithm, goal, seed)], np.float64)
        self._rounding = np.concatenate([_rounding(variables[name]) for name in sorted(variables)])

    def shapes(self) -> Run:
        """The shape and type of each array of the state."""
        task = replace(self._task, tables=np.uint32(0))
        with in_float64():
            return jax.eval_shape(compiled.start.function, task, self._batch, np.int32(0))

    def _begun(self, task: Task, runs: Run | None) -> Run:
        """The state that the generation starts from, with restarts where `solve` has them."""
        if runs is None:
            return compiled.start(task, self._batch, np.int32(0))
        generation = runs.generation[0]
        if generation % EPOCH == 0 and (stuck := compiled.stuck(runs, self._batch.algorithm.restart)).any():
            return compiled.restarted(task.layout, runs, compiled.start(task, self._batch, generation), stuck)
        # The program may write over the arrays that it is given.
        return jax.tree.map(np.array, runs)

    def attempt(self, runs: Run | None, told: Sequence[Told]) -> Run | Floats:
        """The state a generation after `runs`, or the plans [plan, value] that must be told before that."""
        ticket, answers = next(_tickets) % 2**32, _Answers(list(told), self._rounding)
        task = replace(self._task, tables=np.uint32(ticket))
        limits, advance = Limits(np.int32(_NEVER), np.full(1, -np.inf)), compiled.advancing(1, False)
        _ATTEMPTS[ticket] = answers
        try:
            with in_float64():
                later = jax.device_get(
                    advance(task, self._batch, limits, self._begun(task, runs), np.int32(1))[0]
                )
        finally:
            del _ATTEMPTS[ticket]
        return answers.untold[0] if answers.untold else later
