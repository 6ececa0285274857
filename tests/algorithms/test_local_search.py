"""Annealing and its moves."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.genome import Space, member
from jaxopt_sc.operators.local_moves import Guide, Recent, move_count, neighbours_of

KEY = jnp.asarray(rng.seed_key(0))


def test_every_move_gives_a_legal_plan_and_a_guided_one_joins_its_partners():
    variables = {
        "x": sc.Real(0, 1),
        "n": sc.Integer([-3, 0], [4, 90]),
        "b": sc.Binary(3),
        "o": sc.Permutation(9),
    }
    space = jax.device_put(Space.of(variables, np.float32))
    moves = np.repeat(np.arange(move_count(space), dtype=np.int32), 200)

    @jax.jit
    def drawn():
        genome = space.sample(KEY, 8)
        genome = genome._replace(numbers=jnp.clip(jnp.round(genome.numbers), space.low, space.high))
        # Every item's partner is item 0.
        guide = Guide.of(genome)._replace(partners=(Recent.of(jnp.zeros((1, 9), np.int32)),))
        return member(genome, 0), neighbours_of(KEY, space, member(genome, 0), guide, moves)

    plan, near = jax.device_get(drawn())
    assert (np.sort(near.orders[0]) == np.arange(9)).all() and (near.numbers[:, 1:] % 1 == 0).all()
    assert ((near.numbers >= space.low) & (near.numbers <= space.high)).all()
    reordered, changed = (
        (near.orders[0] != plan.orders[0]).any(axis=1),
        (near.numbers != plan.numbers).sum(axis=1),
    )
    assert not reordered[moves >= 6].any() and not changed[moves < 6].any() and changed.max() == 2
    assert (reordered | (changed > 0)).reshape(-1, 200).mean(axis=1).min() > 0.4

    def beside_0(order):
        return {a + b for a, b in itertools.pairwise([*order, order[0]]) if a * b == 0}

    for guided in (1, 3, 5):
        assert set().union(*map(beside_0, near.orders[0][moves == guided].tolist())) == set(range(1, 9))


def test_auto_finds_the_tour_round_a_circle():
    angles = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 60))
    places = np.random.default_rng(1).permutation(np.exp(1j * angles))
    length = sc.minimize(lambda plan, data: jnp.sum(data[plan["tour"], jnp.roll(plan["tour"], 1)]))
    for scale in (1e-6, 1e6):
        distance = scale * np.abs(places[:, None] - places)
        result = sc.solve(
            sc.Problem({"tour": sc.Permutation(60)}, {"length": length}, data=distance),
            generations=300,
            polish=False,
        )
        hull = np.abs(np.diff(np.exp(1j * angles), append=np.exp(1j * angles[0]))).sum()
        assert result.algorithm == "local" and result.objectives["length"] == pytest.approx(scale * hull)


def test_it_equals_highs_on_a_tight_assignment():
    random = np.random.default_rng(0)
    use = random.integers(1, 100, (3, 24))
    cost, room = 111 - use + random.integers(-10, 11, use.shape), 0.8 * use.sum(axis=1) // 3

    def problem(variables, given, **more):
        rules = {"room": sc.at_most(lambda plan: jnp.sum(use * given(plan), axis=1), room), **more}
        return sc.Problem(variables, {"cost": sc.minimize(lambda plan: jnp.sum(cost * given(plan)))}, rules)

    once = sc.equal_to(lambda plan: plan["x"].sum(axis=0), 1)
    exact = sc.solve(problem({"x": sc.Binary(use.shape)}, lambda plan: plan["x"], once=once), "exact")
    by_agent = problem({"agent": sc.Integer(0, 2, 24)}, lambda plan: plan["agent"] == jnp.arange(3)[:, None])
    result = sc.solve(by_agent, polish=False)
    assert exact.gap == 0 and result.feasible and result.objectives == exact.objectives
