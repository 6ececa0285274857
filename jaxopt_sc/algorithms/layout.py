"""How the runs and members of one program lie on its devices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")

RUNS, MEMBERS = "run", "member"


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    mesh: Mesh | None = None
    """One axis, RUNS or MEMBERS; None for a single device."""
    at_once: int | None = None
    """How many members a device evaluates at a time, where all of them would not fit in its memory."""
    lone: bool = False
    """Whether the program holds one run."""

    def splits(self, axis: str) -> bool:
        return self.mesh is not None and self.mesh.axis_names == (axis,)

    def over_members(self, function: Callable[..., Any], shared: Any, *members: Any) -> Any:
        """`function(shared, *one member's)` for each member. Each device does its own, with no exchange."""

        def local(shared: Any, members: Any) -> Any:
            def one(member: Any) -> Any:
                return function(shared, *member)

            return lax.map(one, members, batch_size=self.at_once) if self.at_once else jax.vmap(one)(members)

        if not self.splits(MEMBERS):
            return local(shared, members)
        whole, split = PartitionSpec(), PartitionSpec(MEMBERS)
        return jax.shard_map(
            local, mesh=self.mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )(shared, members)

    def whole(self, tree: Tree) -> Tree:
        """A copy on each device, for what is small and read by all."""
        if self.mesh is None or not self.splits(MEMBERS):
            return tree
        return lax.with_sharding_constraint(tree, NamedSharding(self.mesh, PartitionSpec()))
