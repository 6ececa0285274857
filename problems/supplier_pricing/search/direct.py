"""The search under a user's rules. They may forbid every tabled split or price, so genes are the plan itself.

Prices are genes only if a rule reads them. Otherwise each quantity has its best price.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxopt_sc._xla import in_float64
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Encoding
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats, Integer, Real, Variable

from ...reach import reach
from ..exact.relaxation import first_plan
from . import surrogate
from .direct_moves import improve, move, start
from .direct_plans import decode, estimate
from .finish import repriced
from .market import MOST_UNITS, allowed_orders, offers
from .selling import Pricing, price_range
from .simulation import ranges

_STRETCH = 4
"""Under a rule on prices, or one that counts, more may be worth buying than pays without it."""
_MOST_KNOTS, _MOST_CELLS = 512, 2**19


def _read_prices(instance: Instance) -> bool:
    """Whether any rule does."""
    with in_float64():
        plan = {"order": jax.ShapeDtypeStruct(instance.shape("product", "supplier"), jnp.int64)}
        try:
            for rule in instance.rules:
                jax.eval_shape(rule.constraint.sides, plan, instance.data)
        except KeyError:
            return True
    return False


def _revenue_tables(instance: Instance, pricing: Pricing, most: Floats, priced: bool) -> dict[str, Any]:
    """Best prices, and a surrogate's revenue, at knots that thin out towards `most` [product] units."""
    data, products = instance.data, instance.size("product")
    low, high = ranges(data)
    first, last = low[:, 0], most if data.revenue == "exact" else high[:, 0]
    scale = np.maximum(high[:, 0] - first, 1)
    span = np.log1p(np.maximum(last - first, 1) / scale)

    def knots(count: int) -> Floats:
        return first[:, None] + scale[:, None] * np.expm1(span[:, None] * np.linspace(0, 1, count))

    price, revenue = pricing(data, knots(int(np.clip(_MOST_CELLS // products, 32, _MOST_KNOTS))))
    tables = {"first": first, "last": last, "scale": scale, "span": span, "price": price}
    if data.revenue == "rsm-joint":
        return {**tables, "surface": surrogate.joint_arrays(instance)}
    if data.revenue != "exact" and priced:
        count = int(np.clip(math.sqrt(4 * _MOST_CELLS / products), 9, 257))
        quantity, prices = knots(count), np.linspace(low[:, 1:], high[:, 1:], count)
        revenue = np.stack([surrogate.revenues(instance, quantity, at + 0 * quantity) for at in prices], 2)
    return tables if data.revenue == "exact" else {**tables, "revenue": revenue}


def encode(instance: Instance, pricing: Pricing, deadline: Deadline) -> Encoding:
    data, offer = instance.data, offers(instance.data)
    priced = data.revenue == "rsm-joint" or _read_prices(instance)
    usual = offer.most[:, None] + np.ones(offer.held.shape)
    wanted = np.ceil(np.maximum(_STRETCH * usual, reach(instance.rules, "order", usual)))
    high = offer.held + np.minimum(allowed_orders(data), wanted.clip(max=MOST_UNITS))
    most = np.minimum(np.floor(data.max_order), high.sum(axis=1))
    lowest, highest = price_range(data)
    if data.revenue == "exact":  # a surrogate knows no other prices
        wider = np.clip(reach(instance.rules, "price", highest), highest, data.max_price)
        highest = np.where(np.isnan(data.get("fixed_price", np.nan)), wider, highest)
    tables = Data(
        rules=tuple(rule.constraint for rule in instance.rules),
        low=offer.held.astype(float),
        high=high,
        most=most,
        usual=usual[:, 0],
        lowest=lowest,
        highest=highest,
        guide=first_plan(instance, deadline.share(0.2))["order"].astype(float),
        **_revenue_tables(instance, pricing, most, priced),
    )
    genes: dict[str, Variable] = {"order": Integer(offer.held, high)}
    genes |= {"price": Real(lowest, highest)} if priced else {}
    settings = {"population": 64 if high.size <= 100 else 32, "handler": "feasible-first"}
    return Encoding(
        genes,
        decode,
        tables,
        start=start,
        move=move,
        move_share=0.8,
        improve=improve,
        estimate=None if data.revenue == "exact" else estimate,
        guaranteed=("supplier_capacity", "no_lane", "min_price", "max_price"),
        tolerance=TOLERANCE / 2 * min(1, float(data.budget)),
        finish=partial(repriced, data, pricing),
        finish_share=0.02,
        polish=priced,
        settings={
            # Each member climbs on its own for long enough to show what its suppliers are worth.
            "ga": settings | {"tournament_size": 1, "crossover_rate": 0.3},
            "de": settings,
            "vdo": settings | {"population": 16, "moves": 4},
        },
        brief=True,
        genes_of=lambda plan: {name: plan[name] for name in genes},
    )
