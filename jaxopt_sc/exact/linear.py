"""A user's own problem as a mixed-integer program, where its functions are seen to be linear."""

import math
import threading
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from .._jit import jit
from .._xla import in_float64
from ..core.deadline import Deadline
from ..core.errors import NotLinear, TooLargeError
from ..core.goal import Goal
from ..core.model import Outcome
from ..core.problem import Plan, Problem
from ..core.statement import Statement
from ..core.tracing import TracedProblem
from ..core.variables import Floats, Real, Shares
from .neighbourhoods import solved_for_a_plan
from .program import Program
from .scaling import unit_for

_GAP = 1e-9
_MOST_CELLS, _CELLS_AT_ONCE = 2**29, 2**21
# HiGHS takes 1e-6 of a unit for none. With larger numbers than this, that can be a real amount.
_MOST_TRUSTED = 1e5


def _plan(shapes: tuple[tuple[str, tuple[int, ...]], ...], values: Array) -> Plan:
    ends = np.cumsum([math.prod(shape) for _, shape in shapes])
    return {
        name: values[end - math.prod(shape) : end].reshape(shape)
        for (name, shape), end in zip(shapes, ends, strict=True)
    }


def _rows(statement: Statement, shapes: tuple[tuple[str, tuple[int, ...]], ...], values: Array) -> Array:
    """[objective + element]: the objectives, then each constraint's value less its limit."""
    plan = _plan(shapes, values)
    sides = statement.sides(plan, 0.0)
    return jnp.concatenate([statement.values(plan), *(jnp.ravel(one.value - one.limit) for one in sides)])


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Shapes:
    by_name: tuple[tuple[str, tuple[int, ...]], ...]


@jit(effort=0)
def _columns(statement: Statement, variables: _Shapes, chosen: Array) -> tuple[Array, Array]:
    """The rows at 0 [row], and their coefficients [column, row] of the chosen variables [column]."""
    shapes = variables.by_name
    size = sum(math.prod(shape) for _, shape in shapes)
    constant, slopes = jax.linearize(lambda values: _rows(statement, shapes, values), jnp.zeros(size, float))
    return constant, jax.vmap(slopes)(jax.nn.one_hot(chosen, size, dtype=float))


@dataclass(frozen=True)
class LinearProblem:
    problem: Problem
    matrix: sparse.coo_array  # [objective + element, variable]
    constant: Floats  # [objective + element]
    low: Floats  # [element]: of the value less its limit
    high: Floats

    @classmethod
    def of(cls, problem: Problem) -> "LinearProblem":
        """For a problem with no `nonlinear_places`."""
        shapes = tuple((name, variable.shape) for name, variable in problem.variables.items())
        size = sum(variable.size for variable in problem.variables.values())
        with in_float64():
            statement, zeros = (
                TracedProblem(problem, frozenset(problem.variables)).statement(np.float64),
                np.zeros(size),
            )
            sides = jax.eval_shape(lambda one: one.sides(_plan(shapes, jnp.asarray(zeros)), 0.0), statement)
            rows = len(problem.objectives) + sum(one.value.size for one in sides)
            if (rows + size) * size > _MOST_CELLS:
                raise TooLargeError(f"algorithm: {size:,} variables in {rows:,} rows are too many for exact")
            count, blocks = min(size, max(_CELLS_AT_ONCE // (rows + size), 1)), []
            for first in range(0, size, count):
                chosen = np.arange(first, first + count)
                constant, block = jax.device_get(_columns(statement, _Shapes(shapes), chosen))
                blocks.append(sparse.coo_array(block[: size - first].T))
        matrix = sparse.hstack(blocks).tocoo()
        if not (np.isfinite(matrix.data).all() and np.isfinite(constant[: len(problem.objectives)]).all()):
            raise NotLinear("algorithm: exact needs finite coefficients, and this problem has others")
        ranges = [
            {"<=": (-np.inf, 0), ">=": (0, np.inf), "==": (-one.tolerance, one.tolerance)}[one.sense]
            for one in problem.constraints.values()
        ]
        low, high = np.repeat(np.reshape(ranges, (-1, 2)), [one.value.size for one in sides], axis=0).T
        return cls(problem, matrix, np.asarray(constant), low, high)

    @property
    def well_scaled(self) -> bool:
        """Whether HiGHS' tolerances are far too small to change the answer."""
        variables, row, size = self.problem.variables.values(), self.matrix.row, np.abs(self.matrix.data)
        if all(isinstance(one, Real) for one in variables):
            return bool(size.max(initial=0) <= _MOST_TRUSTED * size.min(initial=1))
        reach = max(max(-one.low.min(), one.high.max()) for one in variables)
        limited = size[row >= len(self.problem.objectives)]
        spread = size.max(initial=0) / size.min(initial=1)
        return bool(max(reach, spread, limited.max(initial=0)) <= _MOST_TRUSTED)

    def _program(self, goal: Goal) -> Program:
        variables, count = self.problem.variables.values(), len(goal.weights)
        program = Program(scale_rows=True)
        for one in variables:
            if isinstance(one, Shares):
                shares = program.variables(one.shape, high=one.high, unit=np.minimum(unit_for(one.high), 1))
                totals = program.rows(one.total.shape, low=one.total, high=one.total)
                program.add(totals[..., None], shares)
            else:
                program.variables(one.shape, low=one.low, high=one.high, whole=not isinstance(one, Real))
        program.cost = goal.weights @ self.matrix.tocsr()[:count]
        program.offset = float(goal.weights @ self.constant[:count] + goal.offset)
        with np.errstate(invalid="ignore"):  # an infinite limit, on the side that has none
            low, high = (
                np.append(goal.low, self.low) - self.constant,
                np.append(goal.high, self.high) - self.constant,
            )
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        limited = np.isfinite(low) | np.isfinite(high)
        rows, kept = (
            program.rows((int(limited.sum()),), low=low[limited], high=high[limited], name="limits"),
            limited[self.matrix.row],
        )
        program.add(
            rows[np.cumsum(limited)[self.matrix.row[kept]] - 1], self.matrix.col[kept], self.matrix.data[kept]
        )
        return program

    def solve(self, goal: Goal, deadline: Deadline, has_plan: threading.Event | None = None) -> Outcome:
        """Where the numbers are not well scaled, the bound is only the linear relaxation's.

        With `has_plan`, which is set at the first plan, a better plan counts for more than a proof.
        """
        program = self._program(goal)
        relaxed = (
            None
            if self.well_scaled or not program.whole.any()
            else program.solve(deadline.share(0.3), relax=True)
        )
        # The gap is of the part that a plan can change.
        offset, program.offset = program.offset, 0.0
        solution = (
            solved_for_a_plan(program, deadline, _GAP, has_plan)
            if has_plan and self.well_scaled
            else program.solve(deadline, gap=_GAP)
        )
        if (relaxed or solution).status == "infeasible":
            nearest = program.softened(["limits"]).solve(deadline.share(0.5), gap=1e-6).values
            return Outcome([] if nearest is None else [self._plan_of(program, nearest)], infeasible=True)
        bound = relaxed.bound if relaxed else None if solution.bound is None else solution.bound + offset
        return Outcome([] if solution.values is None else [self._plan_of(program, solution.values)], bound)

    def _plan_of(self, program: Program, solved: Floats) -> Plan:
        values = solved[: len(program.cost)]
        values = np.where(program.whole, np.round(values), values).clip(program.low, program.high)
        plan = _plan(tuple((name, one.shape) for name, one in self.problem.variables.items()), values)  # type: ignore[arg-type]
        whole = {
            name: plan[name].astype(np.int64)
            for name, one in self.problem.variables.items()
            if not isinstance(one, Real)
        }
        # HiGHS meets a total only to its tolerance.
        shares = {
            name: np.minimum(plan[name] * (one.high / plan[name].sum(axis=-1, keepdims=True)), one.high)
            for name, one in self.problem.variables.items()
            if isinstance(one, Shares)
        }
        return {**plan, **whole, **shares}
