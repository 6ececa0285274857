"""`Optimizer`: ask and tell, for costs that come from a lab or a cluster job."""

import math
import os
from collections.abc import Iterable, Mapping, Set as AbstractSet
from typing import Any, Self

import numpy as np

from ..algorithms import registry
from ..algorithms.base import Algorithm, all_settings, completed
from ..algorithms.cmaes import CMAES
from ..algorithms.defaults import search_for_few_evaluations
from ..algorithms.local import LocalSearch
from ..algorithms.pso import PSO
from ..algorithms.vdo import VDO
from ..core.errors import InputError, require_choice, require_count
from ..core.files import FilePath
from ..core.result import Result
from ..core.variables import Floats, Variable
from ..search.compiled import Run
from . import optimizer_file
from .optimizer_file import Campaign
from .replay import Replay, Told, checked_variables, plan_of

_MOST_IDLE_GENERATIONS = 1000


def _small_batches(algorithm: Algorithm, genes: int) -> dict[str, Any]:
    """Defaults for evaluations that are dear. Those of `solve` are for evaluations that cost microseconds."""
    if isinstance(algorithm, CMAES):
        return {"population": algorithm.sample or 4 + int(3 * math.log(genes))}
    if isinstance(algorithm, LocalSearch):
        # It cools once in a generation.
        return {"population": 8, "moves": 1}
    if isinstance(algorithm, VDO):
        return {"population": 8}
    if algorithm.default_population != Algorithm.default_population and not isinstance(algorithm, PSO):
        return {"population": algorithm.default_population}
    return {"population": min(max(2 * genes, 10), 32)}


def _algorithm(choice: Any, variables: Mapping[str, Variable]) -> Algorithm:
    if isinstance(choice, type):
        raise InputError(f"algorithm: give an instance, such as {choice.__name__}(), not the class")
    if not isinstance(choice, Algorithm):
        require_choice("algorithm", choice, ("auto", *registry.names()))
        choice = (search_for_few_evaluations(variables) if choice == "auto" else registry.find(choice))()
    if choice.finds_fronts:
        raise InputError(
            f"algorithm: {choice.name} finds fronts, but an Optimizer is told one cost for each plan"
        )
    defaults = _small_batches(choice, sum(one.size for one in variables.values()))
    try:
        return completed(choice, defaults | ({"population": choice.population} if choice.population else {}))
    except InputError:
        # A given setting, such as a GA's elite, needs more members.
        return completed(choice, {"population": choice.default_population})


def _numbers(name: str, given: Any, plans: int) -> list[Floats]:
    """An array for each plan, with NaN for None."""
    listed = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | AbstractSet)
    if not listed or getattr(given, "ndim", 1) == 0:
        raise InputError(f"{name}: expected a list in the order of the {plans} plans, not {given!r}")
    entries, found = list(np.asanyarray(given) if hasattr(given, "__array__") else given), []
    if len(entries) != plans:
        raise InputError(f"{name}: expected {plans}, one for each plan that was asked, not {len(entries)}")
    for place, entry in enumerate(entries):
        try:
            if np.asarray(entry).dtype.kind not in "biufO":
                raise TypeError
            found.append(np.ma.filled(np.ma.asarray(entry).astype(np.float64), np.nan))
        except (OverflowError, TypeError, ValueError):
            raise InputError(
                f"{name}[{place}]: must be a number, or None for a run that failed, not {entry!r}"
            ) from None
    return found


def _outcomes(costs: Any, violations: Any, plans: int) -> Floats:
    """Cost and violation [plan, 2]; both NaN for a run that failed."""
    outcomes = np.zeros((plans, 2))
    for place, cost in enumerate(_numbers("costs", costs, plans)):
        if cost.size != 1:
            raise InputError(f"costs[{place}]: must be one number, not {cost.size}")
        outcomes[place, 0] = cost.item()
    if violations is not None:
        outcomes[:, 1] = [np.maximum(row, 0).sum() for row in _numbers("violations", violations, plans)]
    return np.where(np.isfinite(outcomes).all(axis=1, keepdims=True), outcomes, np.nan)


def _best(held: Told | None, batch: Told) -> Told:
    """The least violation, then the least cost, then the earliest. NaN sorts last."""
    plans, outcomes = batch if held is None else map(np.concatenate, zip(held, batch, strict=True))
    first = np.lexsort(outcomes.T)[:1]
    return Told(plans[first], outcomes[first])


def _path(path: Any) -> FilePath:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, not {path!r}")
    return path


class Optimizer:
    """A search that hands out plans and waits for their costs, and can be saved in between.

    Use it where you run the plans yourself: in a lab, or as jobs on a cluster. See docs/ask-and-tell.md.

    Args:
        variables: by name, as for a `Problem`.
        algorithm: the name of a search for one objective, or an instance such as `DE(population=16)`.
            "auto" chooses by the kinds of variable. Without a population, batches are small.
        seed: the same seed and the same costs give the same plans.

    Examples:
        >>> import jaxopt_sc as sc
        >>> optimizer = sc.Optimizer({"heat": sc.Real(20, 90)}, "cmaes", seed=0)
        >>> for _ in range(25):
        ...     optimizer.tell([(plan["heat"] - 61) ** 2 for plan in optimizer.ask()])
        >>> round(float(optimizer.best.plan["heat"])), optimizer.best.evaluations
        (61, 100)
    """

    def __init__(
        self, variables: Mapping[str, Variable], algorithm: str | Algorithm = "auto", seed: int = 0
    ) -> None:
        variables = checked_variables(variables)
        require_count("seed", seed, 0, 2**63 - 1)
        self._take_up(Campaign(variables, _algorithm(algorithm, variables), int(seed)))

    def _take_up(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._replay = Replay(campaign.variables, campaign.algorithm, campaign.seed)

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables, by name."""
        return dict(self._campaign.variables)

    @property
    def algorithm(self) -> Algorithm:
        """The search, with the settings that it runs with."""
        return self._campaign.algorithm

    def _has_ended(self) -> bool:
        runs, most = self._campaign.runs, self.algorithm.generations or math.inf
        return runs is not None and bool(runs.stop[0] or runs.generation[0] >= most)

    def _next_batch(self) -> Floats | None:
        """Plans [plan, value], or None if the search has ended."""
        campaign = self._campaign
        for _ in range(_MOST_IDLE_GENERATIONS):
            if self._has_ended():
                return None
            found = self._replay.attempt(campaign.runs, campaign.told)
            if not isinstance(found, Run):
                return found
            campaign.runs, campaign.told = found, []
        raise InputError(f"algorithm: {type(self.algorithm).__name__}.step evaluates no plans")

    def ask(self) -> list[dict[str, Any]]:
        """The plans to run next. They stay the same until they are told.

        Returns:
            Dicts of NumPy arrays, as in `Result.plan`. There are none once the search has ended, which
            takes an algorithm with `restart=False` or with `generations`.

        Examples:
            >>> len(sc.Optimizer({"heat": sc.Real(20, 90)}, sc.DE(population=6)).ask())
            6
        """
        campaign = self._campaign
        if campaign.asked is None:
            campaign.asked = self._next_batch()
        return [] if campaign.asked is None else [plan_of(campaign.variables, row) for row in campaign.asked]

    def tell(self, costs: Iterable[Any], violations: Iterable[Any] | None = None) -> None:
        """Takes the outcomes of the plans that were asked, in their order. A refused call changes nothing.

        Args:
            costs: a number for each plan, to be minimised. None, NaN or an infinity is a run that failed,
                which ranks last.
            violations: for each plan, how far it is beyond your limits: a number, or one for each limit.
                Those above 0 are added up, and a plan with none above 0 is feasible.

        Examples:
            >>> optimizer = sc.Optimizer({"heat": sc.Real(20, 90)}, "cmaes")
            >>> plans = optimizer.ask()
            >>> optimizer.tell([3.0, None, 1.0, 2.0], violations=[0, 0, 0.5, 0])
            >>> optimizer.best.objectives
            {'cost': 2.0}
        """
        campaign = self._campaign
        if campaign.asked is None:
            cause = (
                "the search has ended" if self._has_ended() else "call ask() first, and tell each batch once"
            )
            raise InputError(f"tell: no plans are waiting for their costs; {cause}")
        batch = Told(campaign.asked, _outcomes(costs, violations, len(campaign.asked)))
        campaign.best = _best(campaign.best, batch)
        cost, violation = campaign.best.outcomes[0].tolist()
        campaign.history.append(cost if violation == 0 else math.nan)
        campaign.evaluations += len(batch.plans)
        campaign.told.append(batch)
        campaign.asked = None

    @property
    def best(self) -> Result | None:
        """The best plan that has been told, with its "cost" as told; None before any tell.

        Its `generations` counts the batches, and its `history` has the best feasible cost after each.
        """
        campaign = self._campaign
        if campaign.best is None:
            return None
        cost, violation = campaign.best.outcomes[0].tolist()
        violations = {"cost_finite": math.inf} if math.isnan(cost) else {"violation": violation}
        return Result(
            feasible=violation == 0,
            objectives={"cost": cost},
            objective="cost",
            violations={} if violation == 0 else violations,
            plan=plan_of(campaign.variables, campaign.best.plans[0]),
            algorithm=self.algorithm.name,
            settings=all_settings(self.algorithm),
            seed=campaign.seed,
            generations=len(campaign.history),
            evaluations=campaign.evaluations,
            history=np.array(campaign.history),
            precision="float64",
        )

    def save(self, path: FilePath) -> None:
        """Writes the optimizer atomically, with any plans that are waiting for their costs.

        Args:
            path: a new file, or one that an optimizer was saved to. No other is overwritten.

        Examples:
            >>> sc.Optimizer({"heat": sc.Real(20, 90)}).save("oven.npz")
        """
        optimizer_file.write(_path(path), self._campaign)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Reads what `save` wrote. An algorithm of your own must be defined or imported first.

        Args:
            path: the file.

        Returns:
            An optimizer that goes on as the saved one would have.

        Examples:
            >>> sc.Optimizer({"heat": sc.Real(20, 90)}).save("oven.npz")
            >>> sc.Optimizer.load("oven.npz")
            Optimizer(variables=['heat'], algorithm='rsm', evaluations=0)
        """
        optimizer = cls.__new__(cls)
        optimizer._take_up(optimizer_file.read(_path(path)))
        return optimizer

    def __repr__(self) -> str:
        campaign = self._campaign
        return (
            f"Optimizer(variables={list(campaign.variables)}, algorithm={campaign.algorithm.name!r}, "
            f"evaluations={campaign.evaluations})"
        )
