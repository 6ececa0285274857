"""How a model is searched: its genes, their decoder and its own moves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jax import Array

from .deadline import Deadline
from .goal import Goal
from .problem import TOLERANCE, Plan
from .variables import Variable

Genes = Mapping[str, Any]
"""One member's genes by name. Reals and shares are floats, as functions get them; the rest are integers."""


class Context(NamedTuple):
    """The arrays that compiled code is given. Floats arrive in the search's precision."""

    data: Any
    tables: Any
    goal: Goal


Move = Callable[[Array, Genes, Context], Genes]
"""(key, genes, context) to genes, for one member. Keys are those of `operators.rng`."""


@dataclass(frozen=True, eq=False)
class Encoding:
    """The genes that a model is searched by, and the hooks that put its knowledge into the search.

    Compiled hooks should be module-level, with every array coming from the context: then an instance of
    the same shape reuses the program.

    Args:
        genes: variables by name. Every other field is optional, and is described where it is declared.

    Examples:
        >>> from jaxopt_sc.core.encoding import Encoding
        >>> import jaxopt_sc as sc
        >>> list(Encoding({"units": sc.Integer(0, [56, 28])}).genes)
        ['units']
    """

    genes: Mapping[str, Variable]
    decode: Callable[[Genes, Context], Plan] | None = None
    """Genes to a plan. Without it the genes are the plan."""
    tables: Any = None
    """Arrays worked out once on the host."""
    inherited: tuple[str, ...] = ()
    """Genes that are a member's memory, such as a warm start. They begin as zeros, pass unchanged from a
    child's first parent, and are written only by `start`, `move` and `improve`. Their bounds are not used."""
    start: Move | None = None
    """Turns uniformly random genes into a first member."""
    move: Move | None = None
    """A random neighbour: VDO's step, the GA's mutation, and an extra kind of trial for DE."""
    move_share: float = 0.5
    """How often `move` is used in place of the generic operator."""
    improve: Move | None = None
    """Repair or local search, run on every new member before it is priced. The result is kept."""
    estimate: Callable[[Genes, Context], tuple[Array, Array]] | None = None
    """Stands in for decoding and pricing in the search: objectives [objective], and a violation >= 0."""
    guaranteed: tuple[str, ...] = ()
    """Constraints that decoding always meets. The search skips them; the final check does not."""
    tolerance: float = TOLERANCE / 2
    """The relative excess that the search lets pass. Raise it where `finish` removes rounding error."""
    finish: Callable[[Sequence[Plan], Goal, Deadline], Sequence[Plan]] | None = None
    """On the host: better plans from the best few, best first. It must end by itself with no deadline."""
    finalists: int = 1
    """How many distinct members of the last population go to `finish`."""
    finish_share: float = 0.05
    """The share of the time limit that is kept for finishing."""
    polish: bool = True
    """Whether gradients through `decode` can improve the real genes."""
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By algorithm name, values for the settings that the user left unset."""
    light: bool = False
    """Whether pricing is only a few passes over the genes, so that a small population is best on one core."""
    brief: bool = False
    """Asks XLA to optimise less. Hooks made of short loops run faster for not being unrolled."""
    sequential: bool = False
    """Whether a member takes a long chain of small steps, so that few members are quicker on a CPU."""
    genes_of: Callable[[Plan], Genes | None] | None = None
    """On the host, a plan's genes, or None if it has none. Those left out are made as for any first member.
    Without it, a search that has a decoder cannot start from a plan."""
