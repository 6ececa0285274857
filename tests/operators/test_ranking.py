import jax
import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import get_crowding_function
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from jaxopt_sc import _jit
from jaxopt_sc.operators.ranking import crowding_distances, pareto_ranks, survival_order

MEMBERS = 300


def ranks_and_crowding(cost):
    ranks = pareto_ranks(cost, np.ones(len(cost), bool))[0]
    return ranks, crowding_distances(cost, ranks)


def random_sets(objectives):
    random = np.random.default_rng(objectives)
    for levels in (2, 5, 30, 10**6):
        cost = random.integers(0, levels, (MEMBERS, objectives)).astype(np.float32)
        yield cost
        yield np.where(np.arange(objectives) == 1, 4, cost)  # a constant objective
        yield cost[:, :1] + random.integers(0, 3, cost.shape).astype(np.float32)  # very many fronts


@pytest.mark.parametrize(
    ("objectives", "form"), [(2, "cpu"), (2, "accelerator"), (3, "cpu"), (5, "accelerator")]
)
def test_ranks_and_crowding_equal_pymoos(objectives, form):
    ranked = (_jit.jit() if form == "cpu" else jax.jit)(lambda cost: ranks_and_crowding(cost))
    for cost in random_sets(objectives):
        ranks, crowding = map(np.asarray, ranked(cost))
        fronts, theirs = NonDominatedSorting().do(cost.astype(float), return_rank=True)
        np.testing.assert_array_equal(ranks, theirs)
        for front in map(np.sort, fronts):
            expected = get_crowding_function("cd").do(cost[front].astype(float))
            np.testing.assert_allclose(
                crowding[front], np.where(expected >= 1e13, np.inf, expected), rtol=1e-5
            )


def test_two_objectives_survive_by_pymoos_ranks_and_crowding():
    survive = _jit.jit()(lambda cost: survival_order(cost, np.zeros(MEMBERS, np.float32), MEMBERS // 2))
    for seed in range(5):
        cost = np.random.default_rng(seed).random((MEMBERS, 2), np.float32)
        fronts, ranks = NonDominatedSorting().do(cost.astype(float), return_rank=True)
        crowding = np.zeros(MEMBERS)
        for front in fronts:
            crowding[front] = get_crowding_function("cd").do(cost[front].astype(float))
        order, theirs = np.asarray(survive(cost)), np.lexsort((-crowding, ranks))[: MEMBERS // 2]
        np.testing.assert_array_equal(ranks[order], ranks[theirs])
        np.testing.assert_allclose(crowding[order], crowding[theirs], rtol=1e-4)


@pytest.mark.parametrize("objectives", [2, 3])
def test_survivors_are_distinct_then_repeats_then_infeasible_then_nan(objectives):
    cost = np.array(
        [[np.nan, 0], [0, 9], [9, 0], [5, 4], [5, 4], [4, 5], [-1, -1], [-2, -2], [6, 6], [-0.0, 9]]
    )
    cost = np.pad(cost, ((0, 0), (0, objectives - 2))).astype(np.float32)
    tier = np.array([0, 0, 0, 0, 0, 0, 2, 1, 0, 0], np.float32)
    order = jax.jit(survival_order, static_argnums=2)(cost, tier, 10).tolist()
    assert set(order[:2]) == {1, 2} and set(order[2:4]) == {3, 5} and order[4] == 8
    assert set(order[5:7]) == {4, 9} and order[7:] == [7, 6, 0]


@pytest.mark.parametrize("objectives", [2, 3])
def test_memory_is_linear(objectives):
    def scratch_bytes(members):
        shapes = (
            jax.ShapeDtypeStruct((members, objectives), np.float32),
            jax.ShapeDtypeStruct((members,), np.float32),
        )
        program = _jit.jit()(lambda *given: survival_order(*given, members // 2)).compiled(*shapes)
        return program.memory_analysis().temp_size_in_bytes

    assert scratch_bytes(200_000) < 2000 * 200_000
