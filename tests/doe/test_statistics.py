import itertools
import math
import re

import numpy as np
import pytest
from scipy import stats

import jaxopt_sc as sc
from jaxopt_sc import doe
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", ["SiRstv", "AtmWtAg"])
def test_nist_certified_anovas(name):
    path = shared_file(f"outside/nist/{name}.dat")
    text, (group, values) = path.read_text(), np.loadtxt(path, skiprows=60).T
    between, within = (
        list(map(float, re.search(rf"^{row} Instrument(.*)", text, re.MULTILINE)[1].split()))
        for row in ("Between", "Within")
    )
    table = doe.anova({one: values[group == one] for one in set(group)})
    found = (table.df_between, table.ss_between, table.f, table.df_within, table.ss_within)
    assert found == pytest.approx((*between[:2], between[3], *within[:2]), rel=1e-9, abs=0)


def test_against_scipy():
    random = np.random.default_rng(0)
    uneven = [random.normal(shift, size=size) for shift, size in ((0, 5), (1, 8), (2, 6))]
    assert doe.anova(uneven)[:2] == pytest.approx(tuple(stats.f_oneway(*uneven)))
    known = stats.tukey_hsd(*uneven)
    low, high = known.confidence_interval()
    for pair, at in zip(doe.tukey(uneven), [(0, 1), (0, 2), (1, 2)], strict=True):
        assert pair[2:] == pytest.approx((known.statistic[at], known.pvalue[at], low[at], high[at]))
    for _ in range(10):
        tied = random.integers(0, 5, (4, 12))
        assert doe.friedman(tied)[:2] == pytest.approx(tuple(stats.friedmanchisquare(*tied)))
    assert doe.normality(1e-30 * uneven[1]) == pytest.approx(tuple(stats.shapiro(uneven[1])))


def test_wilcoxon_and_holm_by_hand():
    base = np.arange(8.0)
    pairs = doe.wilcoxon({"a": base, "b": 2 * base + 1, "c": base})
    # Eight differences of one sign: 2 / 2**8, tested first among three.
    assert [pair.p for pair in pairs] == pytest.approx([3 / 128, 1, 3 / 128]) and pairs[0].difference == -4.5
    assert doe.holm([0.01, 0.04, None, 0.03, 0.5]) == pytest.approx(
        [0.04, 0.09, math.nan, 0.09, 0.5], nan_ok=True
    )


def test_rpd():
    assert doe.rpd([100, 110, None]) == pytest.approx([0, 10, math.nan], nan_ok=True)
    assert doe.rpd([-50, -60], -40, maximize=True).tolist() == [25, 50]
    assert doe.rpd([0, 1]) == pytest.approx([0, math.nan], nan_ok=True)


def test_ranks_take_over_where_normality_fails():
    noise = np.random.default_rng(1).normal(size=(2, 30))
    assert doe.compare({"a": noise[0], "b": noise[1] + 2}).method == "anova"
    skewed = doe.compare({"a": np.exp(3 * noise[0]), "b": np.exp(3 * noise[1] + 4)})
    assert skewed.method == "friedman" and skewed.pairs == skewed.wilcoxon and skewed.p < 0.01


def test_degenerate_results():
    same = doe.compare({"a": [0.1] * 6, "b": [0.1] * 6, "c": [0.1] * 6})
    assert {same.anova.p, same.friedman.p, *(pair.p for pair in same.tukey + same.wilcoxon)} == {1}
    apart = doe.compare({"a": [0.1] * 7, "b": [0.3] * 7, "c": [0.1] * 7})
    assert apart.anova.p == 0 and [pair.p for pair in apart.tukey] == [0, 1, 0] and apart.p < 0.01
    for few in ({"a": [1], "b": [2]}, {"a": [], "b": []}, {"a": [1, 2], "b": [None, None]}):
        found = doe.compare(few)
        assert math.isnan(found.anova.p) and not found.p < 0.05
    with pytest.raises(sc.InputError, match="as many results in each"):
        doe.friedman({"a": [1, 2], "b": [1]})
    with pytest.raises(sc.InputError, match="two or more"):
        doe.anova({"a": [1, 2]})


def test_signal_to_noise_by_hand():
    ratios = [doe.signal_to_noise([1, 3], goal) for goal in ("larger", "smaller", "nominal")]
    assert ratios == pytest.approx(10 * np.log10([9 / 5, 1 / 5, 2]))
    assert doe.signal_to_noise([[0, 0], [2, 2]], "nominal").tolist() == [400, 400]
    assert doe.signal_to_noise([0, 1], "larger") == -400
    with pytest.raises(sc.InputError, match="negative"):
        doe.signal_to_noise([-1, 1], "larger")


def test_several_responses_become_one():
    responses, goals = {"profit": [-5, 0, 5], "time": [1, 1, 3]}, {"profit": "larger", "time": "smaller"}
    pure = doe.combine_responses(responses, goals, {"profit": 3, "time": 1}, floor=0)
    assert pure == pytest.approx([0.25, 0.625, 0.75])
    assert doe.combine_responses({"time": [1, 3]}, goals).tolist() == [1, 0.1]
    assert doe.combine_responses({"time": [2, 2]}, goals).tolist() == [1, 1]


def test_main_effects_find_the_best_of_all_combinations():
    random, design = np.random.default_rng(0), doe.orthogonal_array("L18")
    for _ in range(5):
        decibels = [random.normal(size=count) for count in design.max(axis=0) + 1]
        values = 10 ** (sum(effect[column] for effect, column in zip(decibels, design.T, strict=True)) / 20)
        effects = doe.main_effects(design, values, "larger")
        assert list(effects.best.values()) == [1 + effect.argmax() for effect in decibels]
        assert effects.predicted == pytest.approx(sum(map(max, decibels)))


def p_values(found):
    return [found.p, found.anova.p, found.friedman.p, *(pair.p for pair in found.tukey + found.wilcoxon)]


@pytest.mark.parametrize("scale", [1, -1e-200, 1e-9, 1e12, 1e200])
def test_values_within_rounding_are_ties(scale):
    long_sum = np.cumsum(np.full(1000, 3e-4))[-1]
    assert long_sum != 0.3 != 0.1 + 0.2
    groups = scale * np.array([[0.1 + 0.2] * 10, [0.3] * 10, [long_sum, 0.3] * 5])
    assert set(p_values(doe.compare(groups))) == {1} and not doe.rpd(groups).any()
    assert math.isnan(doe.normality(groups).p)
    assert (doe.combine_responses({"y": groups}, {"y": "larger"}) == 1).all()
    assert (doe.signal_to_noise(groups.T, "nominal") == 400).all()


def test_float32_results_are_tied_at_their_own_precision():
    single = np.full(10, 0.3, np.float32)
    assert set(p_values(doe.compare([single, np.nextafter(single, 1), [0.3] * 10]))) == {1}
    assert doe.compare([single, single * np.float32(1.00001)]).p < 0.01


@pytest.mark.parametrize("scale", [1e-200, 0.1, 1e200])
def test_rounding_among_real_differences_changes_no_test(scale):
    random = np.random.default_rng(0)
    whole = random.integers(1, 6, (3, 30)) + np.arange(3)[:, None] // 2
    rounded = scale * whole * (1 + 2e-16 * random.integers(-4, 5, whole.shape))
    found, pairs = doe.compare(rounded), [(0, 1), (0, 2), (1, 2)]
    assert found.friedman[:2] == pytest.approx(tuple(stats.friedmanchisquare(*whole)))
    assert found.anova[:2] == pytest.approx(tuple(stats.f_oneway(*whole)))
    assert [pair.p for pair in found.tukey] == pytest.approx(
        [stats.tukey_hsd(*whole).pvalue[at] for at in pairs]
    )
    signed = [stats.wilcoxon((whole[i] - whole[j])[whole[i] != whole[j]]).pvalue for i, j in pairs]
    assert [pair.p for pair in found.wilcoxon] == pytest.approx(doe.holm(signed))


def test_small_real_differences_are_not_ties():
    noise = np.random.default_rng(0).integers(0, 9, (2, 20)) + np.array([[0], [4]])
    assert doe.anova(1e12 + noise)[:2] == pytest.approx(tuple(stats.f_oneway(*noise)))
    # Instances of very different sizes: the large ones' rounding is no measure for the small.
    sizes = 10.0 ** np.arange(-12, 18, 3)
    assert doe.wilcoxon([sizes, 1.001 * sizes])[0].p == stats.wilcoxon(sizes, 1.001 * sizes).pvalue
    assert doe.friedman([sizes, 1.001 * sizes]).statistic == pytest.approx(10)


@pytest.mark.parametrize("nothing", [[], [None] * 12, [math.nan] * 3])
def test_a_group_with_no_results_leaves_the_others_compared(nothing):
    skewed = np.exp(3 * np.random.default_rng(0).normal(size=(3, 12)) + [[0], [2], [4]])
    found, without = doe.compare([nothing, *skewed]), doe.compare(skewed)
    assert found.method == "friedman" and found.p == pytest.approx(stats.friedmanchisquare(*skewed).pvalue)
    assert math.isnan(found.friedman.mean_ranks["1"]) and all(math.isnan(pair.p) for pair in found.pairs[:3])
    assert [pair.p for pair in found.pairs[3:]] == [pair.p for pair in without.pairs]
    assert found.anova == pytest.approx(without.anova)


def test_missing_runs_in_a_rank_test():
    skewed = np.exp(3 * np.random.default_rng(0).normal(size=(3, 12))) + np.array([[0], [1e3], [0]])
    skewed[2, 0] = np.nan
    assert doe.friedman(skewed).p == pytest.approx(stats.friedmanchisquare(*skewed[:, 1:]).pvalue)
    skewed[2, 2:] = np.nan
    assert doe.friedman(skewed).p < 0.01
    # Each pair of four groups meets once, and the lower always wins. That is Durbin's design, whose
    # statistic is 12 (t - 1) / (r t (k² - 1)) times the squares of the rank sums about r (k + 1) / 2.
    pairs = [[i if i in pair else None for pair in itertools.combinations(range(4), 2)] for i in range(4)]
    durbin = 12 * 3 / (3 * 4 * 3) * np.sum((np.array([3, 4, 5, 6]) - 4.5) ** 2)
    assert doe.friedman(pairs)[:2] == pytest.approx((durbin, stats.chi2.sf(durbin, 3)))
    apart = doe.compare([[1, 1, 90, None, None, None], [None, None, None, 500, 501, 500]])
    assert apart.method == "anova" and apart.p == pytest.approx(
        stats.f_oneway([1, 1, 90], [500, 501, 500])[1]
    )


@pytest.mark.parametrize(
    ("goal", "good", "bad", "odd"),
    [("smaller", [1, 2], [8, 9], [0, 0]), ("nominal", [10, 10.1], [10, 14], [0.1 + 0.2, 0.3])],
)
def test_one_perfect_run_does_not_choose_a_bad_level(goal, good, bad, odd, caplog):
    design = doe.orthogonal_array(levels=[3, 3, 3])
    values = np.where(design[:, :1] == 0, good, bad).astype(float)
    values[-1] = odd
    effects = doe.main_effects(design, values, goal)
    assert effects.best["A"] == 1 and "infinite in run 9" in effects.notes[0] and "run 9" in caplog.text
    assert max(abs(ratios).max() for ratios in effects.signal_to_noise.values()) < 60
    if goal == "smaller":
        assert effects.signal_to_noise["A"] == pytest.approx(
            -10 * np.log10((values**2).reshape(3, 6).mean(1))
        )


def test_one_zero_does_not_rule_out_the_best_level():
    design = doe.orthogonal_array(levels=[3, 3])
    assert doe.main_effects(design, [0, 90, 95, 10, 11, 12, 5, 6, 7], "larger").best["A"] == 1
    every_run_has_one = np.column_stack([np.zeros(9), np.arange(9)])
    assert doe.main_effects(design, every_run_has_one, "larger").best == {"A": 3, "B": 3}
    assert doe.main_effects(design, [0, 0, 0, 0, 1, 1, 2, 2, 0], "smaller").best["A"] == 1


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e30, 1e200])
@pytest.mark.parametrize("goal", ["larger", "smaller", "nominal"])
def test_main_effects_do_not_depend_on_the_unit(goal, scale):
    design, values = doe.orthogonal_array("L9"), np.random.default_rng(0).uniform(1, 2, (9, 3))
    usual, scaled = (doe.main_effects(design, values * unit, goal) for unit in (1, scale))
    shift = {"larger": 20, "smaller": -20, "nominal": 0}[goal] * np.log10(scale)
    assert scaled.best == usual.best and scaled.predicted == pytest.approx(usual.predicted + shift)


def test_main_effects_say_when_they_may_mislead():
    design, defects = doe.orthogonal_array(levels=[3, 3]), [1, 1, 1, 4, 4, 4, 9, 9, 1e-12]
    assert "For A, the level" in doe.main_effects(design, defects, "smaller").notes[0]
    twins = doe.main_effects(design[:, [0, 1, 0]], np.arange(1, 10), "larger")
    assert twins.notes == ("The design is not orthogonal in A and C, so their effects are mixed up.",)
    assert not doe.main_effects(doe.orthogonal_array("L9", levels=[2, 3]), np.arange(1, 10), "larger").notes
