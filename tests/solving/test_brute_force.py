"""Seeded small problems, solved with the default settings and held to brute force in exact fractions."""

import itertools
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc

pytestmark = pytest.mark.filterwarnings("error::jaxopt_sc.core.errors.ResultWarning")
QUICK, ALL = 8, 160


class Case(NamedTuple):
    """Three orders, two bits, a tour of four stops, and perhaps one real that a step cuts short."""

    numbers: dict
    """Python's own numbers, in nested lists."""
    least: int
    """Each order is this, and up to 6 more."""
    sense: str | None
    has_real: bool
    in_scope: bool


def drawn(seed):
    random = np.random.default_rng(seed)

    def some(shape, whole, exponents):
        digits, scale = random.integers(1, 100, shape), 10 ** int(random.integers(*exponents))
        return digits * scale if whole else digits * scale / 1e6

    def exponents(whole):
        return (0, 11) if whole else (0, 17)

    whole, whole_weights = (bool(bit) for bit in random.integers(2, size=2))
    least = int(random.choice([0, 0, -3, 50_000, 10**7]))
    money = some(30, whole, exponents(whole))
    weights = some(3, whole_weights, exponents(whole_weights))
    inside = random.integers(7, size=3)
    if whole_weights:
        weights = np.minimum(weights, weights % 97 + 10**7) if least > 0 else weights
    numbers = {
        "aim": least + random.integers(-2, 9, 3),
        "curvature": money[:3],
        "price": money[3:6] * random.choice([-1, 1], 3),
        "bit": money[6:8] * random.choice([-1, 1], 2),
        "leg": money[8:24].reshape(4, 4),
        "fixed": 20 * money[24],
        "offset": money[25] * int(random.choice([0, 0, 1000, 10**6]) if money[25] < 1e9 else 0),
        "slope": money[26],
        "threshold": least + random.integers(7),
        "edge": random.integers(1, 100) / 100,
        "weight": weights,
        # A limit that some plan meets exactly.
        "limit": weights @ (inside + least * whole_weights),
        "base": least * (not whole_weights),
    }
    sense = [None, "<=", ">=", "=="][seed % 4]
    numbers = {name: np.asarray(value).tolist() for name, value in numbers.items()}
    return Case(numbers, least, sense, bool(random.integers(2)), bool(random.integers(2)))


def cost(plan, data):
    n, tour = plan["n"], plan["tour"]
    total = data["offset"] + jnp.sum(data["curvature"] * (n - data["aim"]) ** 2)
    total += jnp.sum(data["price"] * (n - data["aim"])) + jnp.sum(data["bit"] * plan["bits"])
    total += jnp.where(n[0] > data["threshold"], data["fixed"] * (1 - plan["bits"][0]), 0)
    total += jnp.sum(jnp.asarray(data["leg"])[tour[:-1], tour[1:]])
    if "x" in plan:
        total += data["slope"] * (jnp.where(plan["x"] > data["edge"], 10, 0) - plan["x"])
    return total


def load(plan, data):
    return jnp.sum(data["weight"] * (plan["n"] - data["base"]))


def problem_of(case):
    variables = {
        "n": sc.Integer(case.least, case.least + 6, shape=3),
        "bits": sc.Binary(2),
        "tour": sc.Permutation(4),
    }
    variables |= {"x": sc.Real(0, 1)} if case.has_real else {}
    arrays = {name: np.array(value) for name, value in case.numbers.items()}

    def given(function):
        return (lambda plan: function(plan, arrays)) if case.in_scope else function

    maker = {"<=": sc.at_most, ">=": sc.at_least, "==": sc.equal_to}.get(case.sense)
    constraints = {"load": maker(given(load), case.numbers["limit"])} if maker else {}
    data = None if case.in_scope else case.numbers
    return sc.Problem(variables, {"cost": sc.minimize(given(cost))}, constraints, data)


class Exact:
    """The same problem in fractions, with no JAX. The tour and the real are independent of the rest."""

    def __init__(self, case):
        self.case = case
        as_written = np.vectorize(lambda number: Fraction(f"{number:.15g}"), [object])
        self.data = {
            name: as_written(value)[()] if np.array(value).dtype.kind == "f" else np.array(value, object)[()]
            for name, value in case.numbers.items()
        }

    def allows(self, n):
        load, limit = sum(self.data["weight"] * (np.array(n, object) - self.data["base"])), self.data["limit"]
        return {None: True, "<=": load <= limit, ">=": load >= limit, "==": load == limit}[self.case.sense]

    def of_orders(self, n, bits):
        data, off = self.data, np.array(n, object) - self.data["aim"]
        step = data["fixed"] * (1 - bits[0]) if n[0] > data["threshold"] else 0
        return sum(data["curvature"] * off**2 + data["price"] * off) + sum(data["bit"] * bits) + step

    def of_tour(self, tour):
        return sum(self.data["leg"][a, b] for a, b in itertools.pairwise(tour))

    def least(self):
        orders = filter(self.allows, itertools.product(range(self.case.least, self.case.least + 7), repeat=3))
        pairs = itertools.product(orders, itertools.product((0, 1), repeat=2))
        tours = itertools.permutations(range(4))
        return min(itertools.starmap(self.of_orders, pairs)) + min(map(self.of_tour, tours))


@pytest.mark.parametrize(
    "seed",
    [seed if seed < QUICK else pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(ALL)],
)
def test_the_answer_is_that_of_brute_force(seed):
    case = drawn(seed)
    exact, result = Exact(case), sc.solve(problem_of(case))
    n, bits, tour = (result.plan[name].tolist() for name in ("n", "bits", "tour"))
    assert result.feasible and exact.allows(n)
    found = exact.of_orders(n, bits) + exact.of_tour(tour)
    assert found == exact.least()
    if case.has_real:
        assert case.numbers["edge"] - 1e-3 < result.plan["x"] <= case.numbers["edge"]
        found -= exact.data["slope"] * Fraction(float(result.plan["x"]))
    assert result.objectives["cost"] == pytest.approx(float(found + exact.data["offset"]), rel=1e-11)
