"""Stand-ins for the closed form of revenue: a mean over sampled demands, or what is fitted to such means."""

from functools import lru_cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import InputError
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.doe.designs import central_composite
from jaxopt_sc.doe.fitting import DEGREES, Degrees, fit_each
from jaxopt_sc.doe.polynomials import Term, all_terms, monomials, term_name
from jaxopt_sc.doe.surface import Surface

from ..model import is_concave, mean_demand, purchase_costs, shipping_rates
from .neural import Networks
from .selling import Pricing, best_prices, columns, price_range
from .sequential import Ridges
from .simulation import DEMANDS, SEED, Sample, ranges
from .staged import StagedFit

_MOST_PRODUCTS = {"rsm-joint": 16, "neural": 200}
_STAGED = ("rsm-sequential", "neural")
_FITTING_SHARE = 0.4
_CENTRE_RUNS = 6


def _require_few_products(instance: Instance) -> None:
    kind, products = instance.data.revenue, instance.size("product")
    if products > _MOST_PRODUCTS.get(kind, products):
        raise InputError(
            f"{instance.name}: options.revenue: {kind} takes up to {_MOST_PRODUCTS[kind]} products, "
            f"not {products:,}; rsm and rsm-sequential take any number"
        )


def _region(data: Data) -> tuple[Floats, Floats]:
    """The centre and half range [product, 2] of the quantities and prices that are allowed and of use."""
    low, high = ranges(data)
    return (low + high) / 2, (high - low) / 2


def _simulated(data: Data, point: Floats, random: np.random.Generator) -> Floats:
    """Mean revenue [product] at a quantity and price [product, 2], over fresh demands."""
    quantity, price = point[:, :1], point[:, 1:]
    noise = np.sqrt(data.demand_variance)[:, None] * random.standard_normal((len(point), DEMANDS))
    demand = mean_demand(price, columns(data), np) + noise
    demand = np.maximum(demand, 0) if data.demand_floor else demand
    sold = np.minimum(quantity, demand)
    losses = data.overstock_cost[:, None] * (quantity - sold) + data.shortage_cost[:, None] * (demand - sold)
    return np.mean(price * sold - losses, axis=1)


def _design(factors: int) -> Floats:
    """A face-centred composite, which stays within the limits, and one of half its size, for cubic terms."""
    outer = central_composite(factors, "face-centred", centre=_CENTRE_RUNS // 2)
    return np.concatenate([outer, outer / 2])


def _joint_terms(factors: int, degree: int) -> list[Term]:
    """Beyond degree 2, only each factor's own powers: in many factors the design confounds the others."""
    powers = [(factor,) * power for power in range(3, degree + 1) for factor in range(factors)]
    return all_terms(factors, min(degree, 2)) + powers


@lru_cache(maxsize=4)
def surfaces(instance: Instance, degree: Degrees = DEGREES) -> list[Surface]:
    """Revenue in coded quantity and price: a surface for each product, or under `rsm-joint` one for all."""
    data, products, joint = instance.data, instance.size("product"), instance.data.revenue == "rsm-joint"
    _require_few_products(instance)
    (centre, half_range), random = _region(data), np.random.default_rng(SEED)
    design = _design(2 * products if joint else 2)
    revenue = np.array([_simulated(data, centre + half_range * run.reshape(-1, 2), random) for run in design])
    if not joint:
        return fit_each(design, revenue, ["quantity", "price"], np.tile([-1.0, 1], (products, 2, 1)), degree)
    names = [f"{name}{i + 1}" for i in range(products) for name in ("quantity", "price")]
    ranges = np.tile([-1.0, 1], (1, len(names), 1))
    return fit_each(design, revenue.sum(axis=1, keepdims=True), names, ranges, degree, terms=_joint_terms)


def _weights(surface: Surface, terms: list[Term]) -> Floats:
    """The coefficients [term], with 0 for the terms that the surface does without."""
    known = surface.coefficients
    return np.array([known.get(term_name(term, surface.factors), 0.0) for term in terms])


class _Cubics:
    """Every product's surface at once, as a cubic in its coded price."""

    def __init__(self, instance: Instance) -> None:
        self._terms = all_terms(2, max(DEGREES))
        self._weights = np.array([_weights(surface, self._terms) for surface in surfaces(instance)])
        centre, half_range = _region(instance.data)
        self._centre, self._half_range = centre.T[..., None], half_range.T[..., None]  # [2, product, 1]

    def _coded(self, values: Any, factor: int) -> Floats:
        half_range = self._half_range[factor]
        return (values - self._centre[factor]) / np.where(half_range > 0, half_range, np.inf)

    def _by_power(self, quantity: Any) -> Floats:
        """The coefficients [power of the price, product, n] at quantities [product, n]."""
        coded = self._coded(quantity, 0)
        found = np.zeros((4, *coded.shape))
        for term, weight in zip(self._terms, self._weights.T, strict=True):
            found[term.count(1)] += weight[:, None] * coded ** term.count(0)
        return found

    def revenue(self, quantity: Any, price: Floats) -> Floats:
        (constant, linear, square, cube), coded = self._by_power(quantity), self._coded(price, 1)
        return constant + coded * (linear + coded * (square + coded * cube))

    def pricing(self, data: Data, quantity: Any) -> tuple[Floats, Floats]:
        """The best of the two ends of the range and the cubic's one peak."""
        _, linear, square, cube = self._by_power(quantity)
        with np.errstate(all="ignore"):
            root = np.sqrt(square**2 - 3 * cube * linear)
            # Two forms of one root, each where it does not cancel.
            peak = np.where(square < 0, linear / (root - square), -(square + root) / (3 * cube))
        low, high = (end[:, None] for end in price_range(data))
        peak = np.clip(self._centre[1] + self._half_range[1] * np.nan_to_num(peak).clip(-1, 1), low, high)
        prices = np.stack(np.broadcast_arrays(low, peak, high))
        revenues = np.stack([self.revenue(quantity, price) for price in prices])
        return np.choose(revenues.argmax(axis=0), prices), revenues.max(axis=0)


_sampled = lru_cache(maxsize=2)(Sample)
_cubics = lru_cache(maxsize=2)(_Cubics)


@lru_cache(maxsize=4)
def _staged(instance: Instance) -> StagedFit:
    """Its runs share their demands, so that the difference between two of them is not noise."""
    _require_few_products(instance)
    data, sample = instance.data, Sample(instance.size("product"), stratified=True)
    simulate, (low, high) = partial(sample.revenue, data), ranges(data)
    if data.revenue == "neural":
        return Networks(simulate, low, high)
    return Ridges(simulate, low, high, one_peak=is_concave(data))


def _no_revenue(data: Data, quantity: Any) -> tuple[Floats, Floats]:
    price, _ = np.broadcast_arrays(price_range(data)[0][:, None], quantity)
    return price, np.zeros_like(price)


def pricing(instance: Instance, deadline: Deadline) -> Pricing:
    """By the instance's option. The joint surface gives no product a revenue of its own."""
    kind = instance.data.revenue
    if kind in _STAGED:
        fitted = _staged(instance)
        fitted.fit(deadline.share(_FITTING_SHARE))
        return lambda _, quantity: fitted.best_prices(quantity)
    if kind == "rsm":
        return _cubics(instance).pricing
    if kind == "simulated":
        return _sampled(instance.size("product")).pricing
    return best_prices if kind == "exact" else _no_revenue


@lru_cache(maxsize=2)
def joint_arrays(instance: Instance) -> Data:
    """The joint surface as data, so that instances of one shape share a compiled program."""
    surface, (centre, half_range) = surfaces(instance)[0], _region(instance.data)
    weights = _weights(surface, _joint_terms(centre.size, max(DEGREES)))
    return Data(weights=weights, centre=centre, scale=1 / np.where(half_range > 0, half_range, np.inf))


def joint_revenue(plan: Plan, surface: Data, xp: Any = jnp) -> Array:
    point = xp.stack([plan["order"].sum(axis=1).astype(float), plan["price"]], axis=1)
    coded = ((point - surface.centre) * surface.scale).ravel()
    return xp.sum(monomials(_joint_terms(coded.size, max(DEGREES)), coded) * surface.weights)


def revenues(instance: Instance, quantity: Floats, price: Floats) -> Floats:
    """The estimate [product, n] at quantities and prices [product, n], by any but the joint surface."""
    if instance.data.revenue == "rsm":
        return _cubics(instance).revenue(quantity, price)
    if instance.data.revenue in _STAGED:
        return _staged(instance).revenue(quantity, price)
    return _sampled(len(price)).revenue(instance.data, np.arange(len(price)), quantity, price)


def _revenue(plan: Plan, instance: Instance) -> float:
    if instance.data.revenue == "rsm-joint":
        return float(joint_revenue(plan, joint_arrays(instance), np))
    return float(revenues(instance, plan["order"].sum(axis=1, keepdims=True), plan["price"][:, None]).sum())


def _details(instance: Instance) -> dict[str, Any]:
    """How the surrogate was fitted. One that a time limit stopped stays as the solver saw it."""
    if instance.data.revenue in _STAGED:
        fitted = _staged(instance)
        if fitted.stages == 0:
            fitted.fit(Deadline())
        return {"runs": fitted.runs, "finished": fitted.finished}
    return (
        {} if instance.data.revenue == "simulated" else {"degree": [one.degree for one in surfaces(instance)]}
    )


def describe(plan: Plan, instance: Instance) -> dict[str, Any] | None:
    """The plan's profit as the surrogate sees it. None where there is no surrogate."""
    data, plan = instance.data, {name: np.asarray(plan[name], np.float64) for name in ("order", "price")}
    if data.revenue == "exact":
        return None
    costs = float(np.sum(purchase_costs(plan["order"], data, np) + shipping_rates(data, np) * plan["order"]))
    details = _details(instance)
    return {"kind": data.revenue, "estimate": _revenue(plan, instance) - costs, **details}
