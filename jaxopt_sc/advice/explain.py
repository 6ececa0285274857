"""`explain`."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..core.deadline import Deadline
from ..core.errors import InputError, TooLargeError, require_number
from ..core.files import FilePath, write_json
from ..core.model import ModelProblem
from ..core.problem import TOLERANCE, Problem
from ..core.result import Result
from ..io.plans import PlanSource, stored_result
from ..report import advice as presenter
from ..report.answers import write_page
from ..search.options import DEFAULT_SECONDS
from ..solving.check import check
from .repair import Repair, least_repair
from .resolving import STALL, Resolver, is_proven
from .worth import Worth, worth_of_limits

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What holds a plan back; or, where there is none, what would make one possible.

    Attributes:
        result: the best plan, or the least violating one.
        worth: for each binding limit, the most valuable first: its `field`, `where` (indices) and `place`
            (labels); `per_unit`, the objective's change for one more unit; and the `method` that gave it.
        repair: for an infeasible problem, the changes: each has `field`, `where`, `place`, `before`, `after`.
        repaired: the problem with those changes, or None.
        notes: what to know before trusting it.

    Examples:
        >>> explanation = sc.explain(sc.change(sc.load("vmi-3"), capacity=3100))
        >>> [one.field for one in explanation.worth if one.per_unit > 0]
        ['capacity']
    """

    result: Result
    worth: tuple[Worth, ...] = ()
    repair: tuple[Repair, ...] = ()
    repaired: Problem | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Explanation({self.result!r}, {len(self.worth)} binding limits, {len(self.repair)} repairs)"

    def _repr_html_(self) -> str:
        return presenter.explanation_page(self, brief=True).fragment()

    def report(self, path: FilePath) -> None:
        """Writes the plan's report, with a section for this, as one self-contained HTML file."""
        write_page(presenter.explanation_page(self), path)

    def save(self, path: FilePath) -> None:
        """Writes it as JSON, atomically."""
        write_json(path, explanation_document(self))


def explanation_document(explanation: Explanation) -> dict[str, Any]:
    result = explanation.result
    return {
        "format": FORMAT,
        **{
            name: getattr(result, name)
            for name in ("model", "instance", "feasible", "objective", "objectives")
        },
        "worth": [one._asdict() for one in explanation.worth],
        "repair": [
            {"field": one.field, "where": one.where, "from": one.before, "to": one.after, "place": one.place}
            for one in explanation.repair
        ],
        "notes": explanation.notes,
    }


def _best(problem: Problem, given: Result | None, again: Resolver) -> tuple[Result, bool]:
    """The plan that the worths are measured from, and whether only a search can solve the problem."""
    best, by_search, seconds = given, False, again.deadline.remaining
    try:
        best = again(problem, "exact", seconds / 4, start=given)
    except InputError as error:
        by_search = not (isinstance(error, TooLargeError) and isinstance(problem, ModelProblem))
    if best is not None and best is not given:
        settled = is_proven(best) or best.proven_infeasible
        if settled or (given is not None and given.feasible and best.feasible):
            return best, False
    stall = {"stall": STALL} if by_search else {}
    return again(problem, "auto", seconds / 4, start=best, **stall), by_search


def _on_the_given_plan(given: Result | None, best: Result) -> list[str]:
    if given is None or best.objective is None or not best.feasible:
        return []
    name, had, has = best.objective, given.objectives[best.objective], best.objectives[best.objective]
    if not given.feasible:
        return ["The given plan is not feasible, but another is. This explains the best one found."]
    if abs(had - has) > TOLERANCE * abs(has):
        return [f"This explains a better plan than the one given: its {name} is {has:,.8g}, not {had:,.8g}."]
    return []


def _fixed_in(result: Any) -> Any:
    """What was fixed when a model's result was found, if that was in this process."""
    with suppress(AttributeError, KeyError, TypeError):
        return dict(vars(result)["_origin"].assessor.problem.instance.fixed) or None
    return None


def explain(
    problem: Problem,
    result: PlanSource | None = None,
    *,
    fix: PlanSource | None = None,
    time_limit: float = DEFAULT_SECONDS,
) -> Explanation:
    """Says what one more unit of each binding limit is worth; or, with no feasible plan, what to change.

    Each limit is eased and the problem solved again, for as long as there is time. The others keep their
    dual values, where the model has any. Each entry says which it is.

    Args:
        problem: your own, or an instance of a model.
        result: its best plan, as `check` takes one. Without it, the problem is solved first.
        fix: decisions that stand, as for `solve`. A model's result from this process remembers its own.
        time_limit: seconds for the whole call. It ends sooner once every limit is measured.

    Returns:
        The explanation.

    Examples:
        >>> repair = sc.explain(sc.change(sc.load("vmi-3"), capacity=1000)).repair
        >>> len(repair) > 0
        True
    """
    if not isinstance(problem, Problem):
        raise InputError(f"explain: expected a Problem, not {problem!r}; sc.load(...) reads an instance")
    require_number("time_limit", time_limit, 0, above=True)
    deadline, given, objective = Deadline.after(time_limit), None, None
    if result is not None:
        given = check(problem, result, bound=False)
        objective = stored_result(problem, result, None, "result")[1].get("objective")
    options = {"objective": objective, "fix": _fixed_in(result) if fix is None else fix, "progress": False}
    again = Resolver(deadline, options)
    best, by_search = _best(problem, given, again)
    notes = _on_the_given_plan(given, best)
    if best.feasible:
        worth, missed = worth_of_limits(problem, best, again, by_search)
        if not is_proven(best):
            notes.append("The plan is not proven optimal, so these are the worths near it.")
        if missed:
            notes.append(f"Some binding limits could not be measured in the time given: {', '.join(missed)}.")
        return Explanation(best, worth=tuple(worth), notes=tuple(notes))
    if not best.proven_infeasible:
        notes.append("No feasible plan was found, but it is not proven that there is none.")
    if (repaired := least_repair(problem, best, again)) is None:
        notes.append("No change to the limits was found that makes a plan possible.")
        return Explanation(best, notes=tuple(notes))
    return Explanation(best, repair=tuple(repaired.changes), repaired=repaired.problem, notes=tuple(notes))
