"""What the caller of a search asks for, beyond the algorithm."""

from dataclasses import dataclass
from functools import cached_property

from ..core.errors import InputError, require_choice, require_count, require_number
from ..core.files import FilePath
from . import checkpoint, devices
from .checkpoint import Checkpoint
from .watching import Callback

DEFAULT_SECONDS = 60.0


@dataclass(frozen=True, kw_only=True)
class Options:
    generations: int | None = None
    time_limit: float | None = None
    stall: int | None = None
    evaluations: int | None = None
    callback: Callback | None = None
    precision: str | None = None
    device: devices.DeviceChoice = None
    polish: bool = True
    progress: bool | None = None
    checkpoint: FilePath | None = None
    resume: FilePath | None = None
    default_budget: tuple[int, int | None] = (4000, 1200)
    """Generations and stall, where the user set no limit."""
    goals: int = 1
    """How many searches for one goal or another share a run's evaluations."""

    def __post_init__(self) -> None:
        for name, value in (("generations", self.generations), ("stall", self.stall)):
            if value is not None:
                require_count(name, value, 1, 2**30)
        if self.evaluations is not None:
            require_count("evaluations", self.evaluations, 1, 2**62)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback: expected a function of the progress, not {self.callback!r}")
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, 0, above=True)
        if self.precision is not None:
            require_choice("precision", self.precision, ("float32", "float64"))
        if self.checkpoint is not None:
            checkpoint.require_safe_target(self.checkpoint)

    @cached_property
    def saved(self) -> Checkpoint | None:
        """The search to resume."""
        return None if self.resume is None else Checkpoint.read(self.resume)

    @property
    def budget(self) -> int | None:
        """The evaluations of one search."""
        return None if self.evaluations is None else self.evaluations // self.goals

    @property
    def checkpointed(self) -> bool:
        return self.checkpoint is not None or self.resume is not None

    @property
    def fixed_precision(self) -> str | None:
        """The one to start in, unless that is left to the search."""
        return self.precision or (self.saved.header["precision"] if self.saved else None)
