"""What is decided before a search is compiled: whether it can run, in what precision, with what repair."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._xla import in_float64
from ..algorithms.base import Algorithm
from ..algorithms.task import Projection, Starts, Task, unchecked
from ..core.assessment import Assessor
from ..core.encoding import Encoding, Genes
from ..core.errors import InputError
from ..core.goal import Goal
from ..core.problem import TOLERANCE, Plan
from ..core.variables import Real
from ..operators.genome import Genome, member
from ..operators.scales import gene_bounds
from .audit import Auditor
from .options import Options

# Up to here a gene's cube is still a number.
_LARGEST_BOUND = 1e100
# Each limits what projecting one member may cost.
_MOST_EQUATIONS, _MOST_SLOPES, _MOST_INTEGERS = 100, 1000, 200
_SAMPLE = 1024


def require_searchable(encoding: Encoding, algorithm: Algorithm) -> None:
    for name, gene in encoding.genes.items():
        if name in encoding.inherited:
            continue
        if not isinstance(gene, algorithm.handles):
            raise InputError(f"algorithm: {algorithm.name} cannot search {name!r}, a {type(gene).__name__}")
        if max(-gene.low.min(), gene.high.max()) > _LARGEST_BOUND:
            raise InputError(
                f"variables[{name!r}]: bounds beyond {_LARGEST_BOUND:g} cannot be searched; "
                "give the range in which the answer can lie"
            )


def task_for(assessor: Assessor, encoding: Encoding, goal: Goal, dtype: Any, limited: bool) -> Task:
    statement = assessor.statement(dtype, unchecked(assessor.problem, encoding))
    return Task.of(assessor.problem, encoding, goal, dtype, limited, statement)


def starts_for(encoding: Encoding, plans: Sequence[Plan], dtype: Any) -> Starts | None:
    """None unless the plans are genes, or the model can turn them into genes."""
    if encoding.genes_of is not None:
        found: Sequence[Genes] = [genes for genes in map(encoding.genes_of, plans) if genes is not None]
    else:
        found = [plan for plan in plans if encoding.decode is None and encoding.genes.keys() <= plan.keys()]
    if not found:
        return None
    genes = {
        name: np.clip([one[name] for one in found], gene.low, gene.high).astype(dtype)
        for name, gene in encoding.genes.items()
        if name in found[0]
    }
    return Starts(genes, np.True_)


def _feasible_plans_are_rare(task: Any, goal: Goal) -> bool:
    space, random = task.space, np.random.default_rng(0)
    numbers = random.uniform(space.low, space.high, (_SAMPLE, space.width))
    orders = tuple(np.argsort(random.random((_SAMPLE, size))).astype(np.int32) for _, size in space.orders)
    sample: Any = (numbers, orders)
    return bool(Auditor(task).measure(Genome(*sample), goal).violation.min() > 0)


def _elements(task: Task, places: tuple[int, ...], reals: int = 0) -> float:
    """How many elements these constraints have; infinity if JAX cannot differentiate them by the `reals`."""

    def residuals(task: Task, key: Any) -> Any:
        genome = member(task.sample(key, 1), 0)
        function = partial(task.residuals, places, genome, slice(reals))
        return (jax.jacrev(function) if reals else function)(genome.numbers[:reals])

    try:
        with in_float64():
            return jax.eval_shape(residuals, task, np.zeros(2, np.uint32)).shape[0] if places else 0
    except (NotImplementedError, TypeError, ValueError):
        return math.inf


def projection_for(assessor: Assessor, encoding: Encoding, algorithm: Algorithm, goal: Goal) -> Projection:
    """A front needs a whole population within the constraints, where one plan can be polished onto them."""
    if not algorithm.finds_fronts or assessor.traced is None or assessor.ledger is not None:
        return Projection()
    task = task_for(assessor, encoding, goal, np.float64, False)
    space, pairs = task.space, list(zip(task.statement.constraints, task.statement.gauges, strict=True))
    smooth = tuple(i for i, (_, gauge) in enumerate(pairs) if gauge and not gauge.discrete)
    equations = [i for i, (constraint, _) in enumerate(pairs) if constraint.sense == "=="]
    by_reals = tuple(i for i in equations if i in smooth)
    by_integers = tuple(i for i in equations if i not in smooth)
    if _elements(task, by_reals, space.reals) > _MOST_EQUATIONS:
        by_reals = ()
    # Inequalities may leave as thin a region as an equation does.
    slopes = _elements(task, smooth, space.reals) * space.reals
    if smooth != by_reals and slopes <= _MOST_SLOPES and _feasible_plans_are_rare(task, goal):
        by_reals = smooth
    if not 0 < space.integers <= _MOST_INTEGERS or _elements(task, by_integers) > _MOST_EQUATIONS:
        by_integers = ()
    return Projection(by_integers, by_reals)


def projecting(task: Task, projection: Projection) -> Task:
    """A member that is moved onto a limit may be past it by rounding."""
    tolerance = np.asarray(TOLERANCE / 2 if projection.by_reals else task.tolerance, task.space.low.dtype)
    return replace(task, projection=projection, tolerance=tolerance)


def _needs_float64(encoding: Encoding) -> bool:
    """Float32 cannot tell large whole numbers apart, nor hold very wide or very narrow ranges."""
    for gene in (gene for name, gene in encoding.genes.items() if name not in encoding.inherited):
        size, span = np.maximum(np.abs(gene.low), np.abs(gene.high)), gene.high - gene.low
        if size.max() > (1e18 if isinstance(gene, Real) else 2**22):
            return True
        if isinstance(gene, Real) and ((span > 0) & (span < np.maximum(1e-4 * size, 1e-25))).any():
            return True
        if isinstance(gene, Real) and gene.log:
            low, high = gene_bounds(gene)
            if gene.low.min() < 1e-18 or ((high > low) & (high - low < 1e-4 * np.abs(high))).any():
                return True
    return False


def first_precision(assessor: Assessor, encoding: Encoding, options: Options, fine: bool) -> str:
    """Float32, unless the method is `fine` or the numbers need more. Whole numbers may never wrap."""
    traced = assessor.traced
    if traced is not None and traced.only_in_float64 and options.saved is None:
        return "float64"
    wanted = fine or _needs_float64(encoding) or (traced is not None and traced.needs_64_bits)
    return options.fixed_precision or ("float64" if wanted else "float32")
