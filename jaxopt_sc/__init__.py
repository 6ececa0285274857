"""Compiled, vectorised metaheuristics in JAX for supply chain planning."""

from typing import TYPE_CHECKING

from . import _cache  # noqa: F401 - it notes the time
from ._lazy import lazy_names

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import doe
    from ._cache.folder import use_cache
    from .advice.compare import compare
    from .advice.explain import explain
    from .advice.sweep import sweep
    from .algorithms.base import Algorithm
    from .algorithms.cmaes import CMAES
    from .algorithms.de import DE
    from .algorithms.ga import GA
    from .algorithms.local import LocalSearch
    from .algorithms.nsga2 import NSGA2
    from .algorithms.nsga3 import NSGA3
    from .algorithms.pso import PSO
    from .algorithms.rsm import RSM
    from .algorithms.vdo import VDO
    from .core.black_box import black_box
    from .core.errors import InputError, SolverError
    from .core.problem import Problem, at_least, at_most, equal_to, maximize, minimize
    from .core.result import Result
    from .core.variables import Binary, Choice, Integer, Permutation, Real, Shares
    from .io.building import build, change
    from .io.loading import generate, load
    from .io.saving import save
    from .pareto import indicators
    from .pareto.result import Front
    from .solving.check import check
    from .solving.front import front, front_many
    from .solving.optimizer import Optimizer
    from .solving.posing import constrain
    from .solving.solve import solve, solve_many
    from .study.results import Study
    from .study.running import run_study
    from .tuning.tune import Tuning, tune

# Names load on first use, so that importing the package (and `--help`) does not import JAX.
_HOMES = {
    "._cache.folder": ["use_cache"],
    ".advice.compare": ["compare"],
    ".advice.explain": ["explain"],
    ".advice.sweep": ["sweep"],
    ".algorithms.base": ["Algorithm"],
    ".algorithms.de": ["DE"],
    ".algorithms.ga": ["GA"],
    ".algorithms.nsga2": ["NSGA2"],
    ".algorithms.cmaes": ["CMAES"],
    ".algorithms.nsga3": ["NSGA3"],
    ".algorithms.pso": ["PSO"],
    ".algorithms.rsm": ["RSM"],
    ".algorithms.local": ["LocalSearch"],
    ".algorithms.vdo": ["VDO"],
    ".core.black_box": ["black_box"],
    ".core.errors": ["InputError", "SolverError"],
    ".core.problem": ["Problem", "at_least", "at_most", "equal_to", "maximize", "minimize"],
    ".core.result": ["Result"],
    ".core.variables": ["Binary", "Choice", "Integer", "Permutation", "Real", "Shares"],
    ".tuning.tune": ["Tuning", "tune"],
    ".io.building": ["build", "change"],
    ".io.loading": ["generate", "load"],
    ".io.saving": ["save"],
    ".solving.front": ["front", "front_many"],
    ".pareto.result": ["Front"],
    ".solving.check": ["check"],
    ".solving.optimizer": ["Optimizer"],
    ".solving.posing": ["constrain"],
    ".solving.solve": ["solve", "solve_many"],
    ".study.results": ["Study"],
    ".study.running": ["run_study"],
}
__getattr__ = lazy_names(__name__, _HOMES, modules=[".doe", ".pareto.indicators"])

__all__ = [
    "CMAES",
    "DE",
    "GA",
    "NSGA2",
    "NSGA3",
    "PSO",
    "RSM",
    "VDO",
    "Algorithm",
    "Binary",
    "Choice",
    "Front",
    "InputError",
    "Integer",
    "LocalSearch",
    "Optimizer",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "Shares",
    "SolverError",
    "Study",
    "Tuning",
    "at_least",
    "at_most",
    "black_box",
    "build",
    "change",
    "check",
    "compare",
    "constrain",
    "doe",
    "equal_to",
    "explain",
    "front",
    "front_many",
    "generate",
    "indicators",
    "load",
    "maximize",
    "minimize",
    "run_study",
    "save",
    "solve",
    "solve_many",
    "sweep",
    "tune",
    "use_cache",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
