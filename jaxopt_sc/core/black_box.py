"""A function that JAX cannot trace, such as a simulator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .errors import InputError, require_count


@dataclass(frozen=True, eq=False)
class BlackBox:
    function: Callable[..., Any]
    workers: int
    part: tuple[Any, ...] = ()
    """The keys that pick one figure from what the function returns."""

    # Or Python would iterate over it by index, without end.
    __iter__ = None

    def __getitem__(self, key: Any) -> "BlackBox":
        return replace(self, part=(*self.part, key))

    def __call__(self, *arguments: Any) -> Any:
        import jax  # here, since a worker process has no use for it

        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            raise InputError(
                "a black_box cannot be called inside another function: give it to minimize, maximize or a "
                'constraint as it is, or pick one of its figures, as in box["cost"]'
            )
        return self.picked(self.function(*arguments))

    def picked(self, returned: Any) -> Any:
        for key in self.part:
            returned = returned[key]
        return returned


def black_box(function: Callable[..., Any], *, workers: int = 1) -> BlackBox:
    """Marks a function that is not written in JAX, for use as an objective or a constraint.

    It gets one plan at a time, as NumPy values, and is never called twice for the same plan.

    Args:
        function: `f(plan)` or `f(plan, data)`, in any Python. It gets `data` just as you gave it.
        workers: how many processes run it side by side. With 1, it runs in your own.

    Returns:
        A function for `minimize`, `maximize`, `at_most`, `at_least` or `equal_to`. If `function` returns
        several figures in a dict or a tuple, index it to pick one; they all share one call.

    Examples:
        >>> import jaxopt_sc as sc
        >>> def simulate(plan):
        ...     stock = int(plan["stock"])
        ...     return {"cost": 2 * stock, "served": min(stock, 7)}
        >>> box = sc.black_box(simulate)
        >>> rules = {"service": sc.at_least(box["served"], 6)}
        >>> problem = sc.Problem({"stock": sc.Integer(0, 9)}, {"cost": sc.minimize(box["cost"])}, rules)
        >>> sc.check(problem, {"stock": 6}).objectives
        {'cost': 12.0}
    """
    if not callable(function) or isinstance(function, BlackBox):
        raise InputError(f"black_box: expected a function of (plan, data), not {function!r}")
    require_count("black_box workers", workers, 1, 1024)
    return BlackBox(function, int(workers))
