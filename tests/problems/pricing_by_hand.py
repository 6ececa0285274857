"""supplier-pricing worked out plainly, with none of the model's code, and small instances to work it on."""

import itertools

import numpy as np
from scipy import optimize, special

import jaxopt_sc as sc


def mean_demand(data, i, price):
    a, b = data.demand_intercept[i], data.demand_slope[i]
    if data.demand_curve == "linear":
        return a - b * price
    return a * np.exp(-b * price) if data.demand_curve == "exponential" else a / price**b


def revenue(data, i, units, price):
    deviation, mean = data.demand_variance[i] ** 0.5, mean_demand(data, i, price)

    def loss(z):
        if deviation == 0:
            return np.maximum(-z, 0)
        density = np.exp(-((z / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
        return deviation * density - z * special.ndtr(-z / deviation)

    short = loss(units - mean)
    sold = mean - short + (loss(mean) if data.demand_floor else 0)
    return price * sold - data.overstock_cost[i] * (units - sold) - data.shortage_cost[i] * short


def best_revenue(data, i, units, low=None, high=None):
    """Over a fine grid of prices, and then between the best one's neighbours."""
    low, high = low or data.min_price[i], high or data.max_price[i]
    prices = np.geomspace(low, high, 3000)
    for _ in range(4):
        revenues = revenue(data, i, units, prices)
        top = revenues.argmax()
        prices = np.linspace(prices[max(top - 1, 0)], prices[min(top + 1, len(prices) - 1)], 300)
    return revenues.max()


def purchase(data, i, j, units):
    """Unit by unit; a unit that straddles the start of an incremental tier is paid for in halves."""
    tiers = [
        pair for pair in zip(data.tier_start[i, j], data.tier_price[i, j], strict=True) if pair[0] < np.inf
    ]

    def price_at(count):
        return [price for start, price in tiers if count >= start][-1]

    if data.discount == "all-units":
        return units * price_at(units)
    return sum(price_at(half / 2) / 2 for half in range(2 * units))


def brute_force(problem, fix=None, allows=lambda order: True):
    """The best profit of two products, or -inf."""
    data, choices = problem.data, [[], []]
    fixed_order = np.array((fix or {}).get("order", np.full(data.shipping_cost.shape, None)), float)
    for i, price in enumerate((fix or {}).get("price", [None, None])):
        most = np.where(np.isfinite(data.shipping_cost[i]), data.supplier_capacity[i], 0).astype(int)
        earned = [best_revenue(data, i, units, price, price) for units in range(most.sum() + 1)]
        for amounts in itertools.product(*(range(one + 1) for one in most)):
            if data.min_order[i] <= sum(amounts) <= data.max_order[i] and not any(
                abs(fixed_order[i] - amounts) > 0
            ):
                spend = sum(purchase(data, i, j, units) for j, units in enumerate(amounts))
                shipping = sum(data.shipping_cost[i, j] * units for j, units in enumerate(amounts) if units)
                choices[i].append((earned[sum(amounts)] - spend - shipping, spend, amounts))
    pairs = itertools.product(*choices)
    profits = (a[0] + b[0] for a, b in pairs if a[1] + b[1] <= data.budget and allows(np.array([a[2], b[2]])))
    return max(profits, default=-np.inf)


def best_with_supplier_between(problem, supplier, least, most):
    """The best profit with a limit on all that one supplier sells, by a MILP with a bit for every order."""
    data, (products, suppliers) = problem.data, problem.data.shipping_cost.shape
    totals = [
        (i, q) for i in range(products) for q in range(int(data.min_order[i]), int(data.max_order[i]) + 1)
    ]
    pairs = list(itertools.product(range(products), range(suppliers)))
    orders = [(i, j, x) for i, j in pairs for x in range(1, int(data.supplier_capacity[i, j]) + 1)]
    spend, (owner, quantity), (buyer, seller, amount) = (
        np.array([purchase(data, *order) for order in orders]),
        np.transpose(totals),
        np.transpose(orders),
    )
    rows = [
        (0, spend, 0, data.budget),
        (0, amount * (seller == supplier), least, most),
        *((owner == i, 0, 1, 1) for i in range(products)),
        *((-quantity * (owner == i), amount * (buyer == i), 0, 0) for i in range(products)),
        *((0, (buyer == i) & (seller == j), 0, 1) for i, j in pairs),
    ]
    matrix = [np.r_[left + 0 * owner, right + 0 * buyer] for left, right, _, _ in rows]
    cost = np.r_[
        [-best_revenue(data, *total) for total in totals], spend + amount * data.shipping_cost[buyer, seller]
    ]
    limits = optimize.LinearConstraint(matrix, *np.transpose([row[2:] for row in rows]))
    return -optimize.milp(cost, integrality=1, bounds=(0, 1), constraints=limits).fun


def tiny(seed, **options):
    """Demand is about 6 at a price of 25, and often so uncertain that the floor matters."""
    random, curve = np.random.default_rng(seed), options.get("demand_curve", "linear")
    slope = random.uniform(*{"linear": (0.1, 0.3), "exponential": (0.02, 0.1), "elastic": (0.7, 3)}[curve], 2)
    at_25 = {"linear": 25 * slope + 6, "exponential": 6 * np.exp(25 * slope), "elastic": 6 * 25**slope}
    data = {
        "demand_intercept": at_25[curve],
        "demand_slope": slope,
        "demand_variance": random.choice([0, 1, 16], 2),
        "overstock_cost": 1,
        "shortage_cost": random.uniform(0, 9, 2),
        "min_order": [0, seed % 3],
        "max_order": [9.5, 10],
        "min_price": 10,
        "max_price": random.choice([45, 120], 2),
        "shipping_cost": random.uniform(0, 6, (2, 2)),
        "supplier_capacity": random.integers(3, 8, (2, 2)),
        "tier_start": [[[0, 2.5, 5], [0, None, 3]]] * 2,
        # Not always a discount: a later tier may cost more.
        "tier_price": [
            [random.uniform(4, 15, 3), [random.uniform(4, 15), None, random.uniform(4, 15)]] for _ in "ab"
        ],
        "budget": random.uniform(45, 110),
    }
    data["tier_price"] = [[list(prices) for prices in product] for product in data["tier_price"]]
    sets = {"product": 2, "supplier": 2, "tier": 3}
    return sc.load({"model": "supplier-pricing", "sets": sets, "options": options, "data": data})
