"""Designs, response surfaces, Taguchi arrays and statistics. docs/tuning.md describes them."""

from ..io.settings import read_settings, write_settings
from .arrays import orthogonal_array
from .designs import box_behnken, central_composite, fractional_factorial, full_factorial, latin_hypercube
from .fitting import fit_function, fit_surface, fit_table
from .statistics import anova, compare, friedman, holm, normality, rpd, tukey, wilcoxon
from .surface import Surface
from .taguchi import MainEffects, combine_responses, main_effects, signal_to_noise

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
