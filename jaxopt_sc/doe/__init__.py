"""Designs, response surfaces, Taguchi arrays and statistics. docs/tuning.md describes them."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from .arrays import orthogonal_array
from .designs import box_behnken, central_composite, fractional_factorial, full_factorial, latin_hypercube
from .fitting import fit_function, fit_surface
from .ranks import friedman, holm, wilcoxon
from .ratios import combine_responses, signal_to_noise
from .statistics import anova, compare, normality, rpd, tukey
from .surface import Surface
from .taguchi import MainEffects, main_effects

if TYPE_CHECKING:
    from ..io.settings import read_settings, write_settings
    from ..io.trial_tables import fit_table

# These read and write files, so they live in a layer above this one.
__getattr__ = lazy_names(
    __name__, {"..io.settings": ["read_settings", "write_settings"], "..io.trial_tables": ["fit_table"]}
)

__all__ = [
    "MainEffects",
    "Surface",
    "anova",
    "box_behnken",
    "central_composite",
    "combine_responses",
    "compare",
    "fit_function",
    "fit_surface",
    "fit_table",
    "fractional_factorial",
    "friedman",
    "full_factorial",
    "holm",
    "latin_hypercube",
    "main_effects",
    "normality",
    "orthogonal_array",
    "read_settings",
    "rpd",
    "signal_to_noise",
    "tukey",
    "wilcoxon",
    "write_settings",
]


def __dir__() -> list[str]:
    return __all__
