"""Every operator, handler and preset drives a search."""

import numpy as np
import pytest

import jaxopt_sc as sc
from tests import toys

VARIANTS = [
    sc.GA(selection="roulette", crossover="uniform", mutation="polynomial", handler="fixed-penalty", elite=2),
    sc.GA(selection="rank", crossover="arithmetic", mutation="step", handler="steered-penalty", penalty=1),
    sc.GA(crossover="one-point", mutation="reset", handler="staged-penalty", penalty=0.01, elite=1),
    sc.DE(strategy="rand", crossover="exponential", handler="feasible-first"),
    sc.DE(strategy="best", scale=0.7, handler="steered-penalty"),
    sc.VDO(mutation="step", step_share=0.02, handler="steered-penalty"),
]


@pytest.mark.parametrize("algorithm", VARIANTS, ids=range(len(VARIANTS)))
def test_variant_nears_the_constrained_optimum(algorithm):
    result = sc.solve(toys.bowl(), algorithm, generations=600, polish=False)
    assert result.feasible and 1 - 1e-5 < result.objectives["distance"] < 1.25


def test_a_weak_penalty_steers_the_search_but_not_the_answer():
    result = sc.solve(
        toys.bowl(),
        sc.DE(strategy="best", handler="fixed-penalty", penalty=1e-3),
        generations=100,
        polish=False,
    )
    assert result.feasible and result.objectives["distance"] > 1.001


def test_presets_hold_the_studies_settings():
    assert (sc.GA.preset("supplier-pricing-10").generations, sc.GA.preset("supplier-pricing").elite) == (
        200,
        12,
    )
    assert sc.DE.preset("traveling-purchaser-large", scale=1).crossover_rate == 0.6
    for kind in (sc.GA, sc.DE, sc.VDO, sc.NSGA2):
        assert not any(kind.preset(study).restart for study in kind.presets)
    with pytest.raises(sc.InputError, match="did you mean 'dual-channel'"):
        sc.VDO.preset("dual_channel")


def test_a_preset_brings_its_budget_and_vdo_comes_to_rest():
    result = sc.solve(toys.bowl(), sc.VDO.preset("dual-channel"), polish=False)
    assert (result.generations, result.evaluations, result.stopped_by) == (50, 50 * 50 * 20, "generations")
    result = sc.solve(toys.bowl(), sc.VDO.preset("dual-channel", damping=1), polish=False)
    assert result.stopped_by == "damped" and result.generations == np.ceil(2 * np.log(1000))
