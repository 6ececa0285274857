"""A user's own constraints on a model's plans, and the decisions that they have fixed."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._xla import Program, in_float64, trace
from .black_box import BlackBox
from .deadline import Deadline
from .encoding import Context, Encoding, Genes
from .errors import InputError
from .fingerprint import array_bytes, fingerprint
from .instance import Data, Rows, Rule
from .linearity import Degree, degrees
from .model import Model, ModelProblem
from .problem import Constraint, Plan, PlanFunction, call, equal_to, limit_scale
from .schema import PlanFormat
from .statement import blamed
from .variables import Binary, Floats, Integer, Real

_MOST_COEFFICIENTS = 2**24

Decisions = Callable[[Plan, Data], Mapping[str, Array]] | None


def with_decisions(decisions: Decisions, plan: Plan, data: Data) -> Plan:
    """The plan's arrays, and the decisions that follow from them."""
    return plan if decisions is None else {**plan, **decisions(plan, data)}


def rules_excess(constraints: Iterable[Constraint], plan: Plan, data: Data) -> Array:
    """By how much [] one plan breaks some rules, each relative to its limit. For a model's hooks."""
    total = jnp.zeros((), float)
    for constraint in constraints:
        value, limit = constraint.sides(plan, data)
        total += jnp.sum(jnp.maximum(constraint.excess(value.astype(float), limit) / limit_scale(limit), 0))
    return total


def _fixed_value(name: str, plan: Plan, data: Data) -> Array:
    return jnp.nan_to_num(data[f"fixed_{name}"])


def _value_where_fixed(decisions: Decisions, name: str, plan: Plan, data: Data) -> Array:
    return jnp.where(jnp.isnan(data[f"fixed_{name}"]), 0, with_decisions(decisions, plan, data)[name])


@cache
def _stands(model: Model, name: str) -> Constraint:
    value = partial(_value_where_fixed, model.decisions, name)
    return equal_to(value, partial(_fixed_value, name), over=model.schema.fixable[name].over)


@cache
def _overwriting(decode: Callable[[Genes, Context], Plan]) -> Callable[[Genes, Context], Plan]:
    def decoded(genes: Genes, context: Context) -> Plan:
        plan = dict(decode(genes, context))
        for name in (name for name in plan if f"fixed_{name}" in context.data):
            fixed = context.data[f"fixed_{name}"]
            plan[name] = jnp.where(jnp.isnan(fixed), plan[name], fixed).astype(plan[name].dtype)
        return plan

    return decoded


def keeping_fixed(encoding: Encoding, fixed: Mapping[str, Floats]) -> Encoding:
    """For a model that knows nothing of fixed decisions: its genes are pinned, or its plans overwritten."""
    if not fixed:
        return encoding
    encoding = replace(encoding, guaranteed=(), estimate=None)
    if encoding.decode is not None:
        return replace(encoding, decode=_overwriting(encoding.decode))
    genes = dict(encoding.genes)
    for name, gene in encoding.genes.items():
        if name in fixed and type(gene) in (Real, Integer, Binary):
            low, high = (np.where(np.isnan(fixed[name]), end, fixed[name]) for end in (gene.low, gene.high))
            genes[name] = Real(low, high) if isinstance(gene, Real) else Integer(low, high)
    return replace(encoding, genes=genes)


@dataclass(frozen=True)
class _Known:
    """A user's function, known by what it computes now, so that a changed one is compiled afresh."""

    function: PlanFunction = field(compare=False)
    decisions: Decisions
    identity: tuple[Any, ...]

    def __call__(self, plan: Plan, data: Data) -> Array:
        whole = with_decisions(self.decisions, plan, data)
        program = trace(lambda: call(self.function, whole, data))
        return program.run(*program.constants.values())[0]


class _Reader:
    """Traces rules, in float64, on a model's plans."""

    def __init__(self, problem: ModelProblem) -> None:
        self._model, instance = problem.model, problem.instance
        self._data, form = instance.data, self._model.schema.plan
        fixable = [one for one in self._model.schema.fixable.values() if one.linear]
        self._reals = {one.name: jax.ShapeDtypeStruct(instance.shape(*one.over), float) for one in fixable}
        if isinstance(form, PlanFormat):
            plan: Any = self._model.first_plan(instance, Deadline.after(0))
        else:
            plan = {f.name: np.zeros(instance.shape(*f.over), int if f.whole else float) for f in form}
        self._shapes = jax.eval_shape(partial(with_decisions, self._model.decisions), plan, self._data)

    def _traced(self, function: PlanFunction) -> tuple[Program, tuple[Any, ...]]:
        program = trace(partial(call, function), self._shapes, self._data)
        known = fingerprint(program)
        captured = b"".join(map(array_bytes, program.constants.values()))
        return program, (known.digest, hashlib.sha256(captured).digest(), known.objects)

    def _known(self, function: PlanFunction | None, place: str) -> Any:
        if function is None:
            return None
        if isinstance(function, BlackBox):
            raise InputError(f"{place}: a model's rule must be written in jax.numpy, and not be a black_box")
        with blamed(place):
            first, again = (self._traced(function)[1] for _ in range(2))
        if first[:2] != again[:2]:
            raise InputError(
                f"{place} is not the same from one call to the next, as if it drew random numbers"
            )
        return _Known(function, self._model.decisions, first)

    def _rows(self, constraint: Constraint) -> Rows | None:
        """None unless it is seen to be linear in the decisions that can be fixed."""

        def off(plan: Plan) -> Array:
            limit = constraint.limit
            if constraint.limit_function is not None:
                limit = call(constraint.limit_function, plan, self._data)
            return jnp.ravel(call(constraint.function, plan, self._data) - limit)

        try:
            program = trace(off, self._reals)
        except Exception:  # it reads other arrays, or needs whole numbers
            return None
        size = program.outputs[0].aval.size * sum(one.size for one in self._reals.values())
        if size > _MOST_COEFFICIENTS or Degree.OTHER in degrees(program, [Degree.LINEAR] * len(self._reals)):
            return None
        zeros = {name: np.zeros(one.shape) for name, one in self._reals.items()}

        def run(plan: Plan) -> Array:
            return program.run(*program.constants.values(), *jax.tree.leaves(plan))[0]

        at_zero, slopes = jax.device_get(jax.jit(lambda plan: (run(plan), jax.jacrev(run)(plan)))(zeros))
        if np.isnan(at_zero).any() or not all(np.isfinite(one).all() for one in slopes.values()):
            return None
        unlimited, band = np.full(at_zero.shape, np.inf), constraint.tolerance
        return Rows(
            {name: one for name, one in slopes.items() if one.any()},
            -unlimited if constraint.sense == "<=" else -at_zero - band,
            unlimited if constraint.sense == ">=" else -at_zero + band,
        )

    def rule(self, name: str, constraint: Constraint) -> Rule:
        place = f"constraint {name!r}"
        known = replace(
            constraint,
            function=self._known(constraint.function, place),
            limit_function=self._known(constraint.limit_function, f"the limit of {place}"),
        )
        with blamed(place):
            jax.eval_shape(constraint.sides, self._shapes, self._data)
        return Rule(name, known, self._rows(constraint))


def posed(problem: ModelProblem, fixed: Mapping[str, Floats] | None = None) -> ModelProblem:
    """The problem as its model's methods get it: the instance holds its rules and these fixed decisions.

    The rules are traced here, and so in each call, since what they read may have changed.
    """
    if not (problem.rules or fixed) or (problem.instance.rules and not fixed):
        return problem
    model, rules = problem.model, problem.instance.rules
    if problem.rules and not rules:
        with in_float64():
            reader = _Reader(problem)
            rules = tuple(reader.rule(name, one) for name, one in problem.rules.items())
    instance = replace(problem.instance, fixed={**problem.instance.fixed, **(fixed or {})}, rules=rules)
    twin = ModelProblem(model, instance)
    vars(twin)["_given"] = problem.given
    twin.constraints |= {rule.name: rule.constraint for rule in rules}
    twin.constraints |= {f"fixed_{name}": _stands(model, name) for name in instance.fixed}
    return twin


def is_obeyed(problem: ModelProblem) -> bool:
    """Whether the model's own exact method and mix keep to all that the user has added."""
    instance, obeys = problem.instance, problem.model.obeys
    linear = "rows" in obeys and all(rule.rows is not None for rule in instance.rules)
    return (not instance.fixed or "fixed" in obeys) and (not instance.rules or linear)
