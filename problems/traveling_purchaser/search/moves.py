"""The local search: a short annealing run of ruin and recreate on a few neighbouring periods."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopt_sc._xla import barrier, one_kernel
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE, Constraint
from jaxopt_sc.core.rules import rules_excess
from jaxopt_sc.operators import rng

from .dice import DICE_A_ROUND, Dice
from .network import Network
from .recreate import add_shortcuts, fill
from .ruin import MOST_CENTRES, drop_idle_stops, ruin, trim
from .terms import PeriodTerms, Terms, rationed, shunning
from .tour import Tour, bought, either, market_of, plan_from, take, transport_cost

_WINDOW = 3
_GUIDED_SHARE = 0.2
_ROUNDS = 150


class Tables(NamedTuple):
    network: Network
    shortcuts: Any  # [place, place], legs that are cheaper by way of a supplier; None if there are none
    slack: Any  # [period], how far computed stock may pass its limits; negative to keep clear of them
    least_stock: Any  # [period], what later periods cannot do without
    most_stock: Any  # [period], what later warehouses allow
    unit_scale: Any  # [], the usual cost of a unit, delivered
    trip_scale: Any  # [], the usual size of a change in cost
    terms: Terms | None = None
    starts: Any = None  # with terms, [2, period, 3, slot]: just the trips that stand, and the first plan
    rules: tuple[Constraint, ...] = ()  # the user's that are not among the terms


class _Round(NamedTuple):
    number: Any
    paired: Any  # whether it has both stages
    centres: Any  # [stage], the size of the ruin
    guided: Any
    cooling: Any


class _Period(NamedTuple):
    """One period's trips with their totals; or, with a leading axis, every period's."""

    tour: Tour
    quantity: Array  # [supplier]
    cost: Array  # purchases and transport
    change: Array  # good units less demand


class _Aim(NamedTuple):
    """Changes in a period's good units."""

    least: Array
    generous: Array  # loading may go on to here
    kept: Array  # unloading goes down to here while it pays
    most: Array  # and down to here in any case


def _priced(tour: Tour, period: Array, network: Network) -> _Period:
    quantity = bought(tour, network)
    cost = market_of(network, period).bill(quantity).sum() + transport_cost(tour, network)
    defective = jnp.sum(take(network.defect_rate, period) * quantity)
    return _Period(tour, quantity, cost, (quantity.sum() - take(network.demand, period)) - defective)


def _rebuilt(
    dice: Dice,
    old: _Period,
    period: Array,
    aim: _Aim,
    centres: Array,
    wanted: Array,
    tables: Tables,
    terms: PeriodTerms | None,
) -> _Period:
    """The period after one ruin and recreate, steered towards the quantities in wanted [supplier]."""
    network = tables.network
    market, draw = market_of(network, period), dice.uniform(2)

    def gained(quantity: Array) -> Array:
        return jnp.sum((quantity - old.quantity) * market.good)

    unwanted = wanted < 0.7 * old.quantity
    kept = old.tour if terms is None else terms.without_offending_loads(old.tour, old.quantity)
    tour = lax.cond(centres > 0, lambda: ruin(dice, kept, centres, unwanted, network, terms), lambda: kept)
    noise = 10 ** (2 * draw[0] - 2.3) * dice.many(len(wanted))
    pull = jnp.clip((wanted - old.quantity) / jnp.maximum(market.supply, 1), -0.2, 0.2)
    bias = tables.unit_scale * (noise - pull)
    quantity, on_offer = bought(tour, network), market
    if terms is not None:
        on_offer = rationed(dice, market, old.quantity, 0.7 if tables.rules else 0.25, network)
        least = jnp.maximum(
            jnp.minimum(gained(quantity) + terms.lacking(quantity, market), aim.most), aim.least
        )
        aim = aim._replace(least=least, generous=jnp.maximum(aim.generous, least))
    need = aim.least - gained(quantity)
    tour, quantity = fill(dice, tour, need, aim.generous - aim.least, bias, on_offer, network, terms)
    holding = jnp.sum(jnp.where(jnp.arange(len(network.demand)) >= period, network.holding_cost, 0))
    surplus = gained(quantity) - aim.kept
    tour = trim(dice, tour, quantity, surplus, aim.most - aim.kept, holding, market, network, terms)
    tour = drop_idle_stops(tour, network, terms)
    if tables.shortcuts is not None:
        first_slot = jnp.where(draw[1] < 0.7, 0, dice.index(len(tour.place)))
        tour = add_shortcuts(dice, tour, first_slot, tables.shortcuts, network, terms)
    if terms is not None:
        tour = terms.without_blocked_trips(tour, network)
    return _priced(tour, period, network)


def _stock(change: Array, network: Network) -> Array:
    periods = jnp.arange(len(change))
    return network.initial_stock + jnp.sum(jnp.where(periods <= periods[:, None], change[None], 0), axis=1)


def _leeway(stock: Array, during: Array, tables: Tables) -> tuple[Array, Array]:
    """How far stock can fall and rise in all the periods marked in during [period]."""
    headroom = tables.network.warehouse_capacity - stock
    fall, rise = (jnp.min(jnp.where(during, gap + tables.slack, jnp.inf)) for gap in (stock, headroom))
    return fall, rise


def _breach(plan: _Period, stock: Array, tables: Tables) -> Array:
    outside = jnp.maximum(-stock, stock - tables.network.warehouse_capacity)
    breach = jnp.sum(jnp.maximum(outside - tables.slack, 0))
    return breach if tables.terms is None else breach + tables.terms.breach(plan.quantity)


def _excess(tours: Tour, tables: Tables, data: Data) -> Array:
    """Over the rules that the moves know nothing of."""
    plan = plan_from(tours.place, tours.vehicle, tours.load, tables.network)
    return jnp.maximum(rules_excess(tables.rules, plan, data) - TOLERANCE / 2, 0)


def _opening_aim(dice: Dice, stock: Array, period: Array, partner: Array, tables: Tables) -> Array:
    """A random change in one period's purchases that the partner period can make up for."""
    draw, periods = dice.uniform(5), jnp.arange(len(stock))
    between = (periods >= jnp.minimum(period, partner)) & (periods < jnp.maximum(period, partner))
    fall, rise = _leeway(stock, between, tables)
    fall, rise = either(period < partner, (fall, rise), (rise, fall))
    truck = tables.network.vehicle_capacity.max()
    shift = jnp.where(draw[0] < 0.3, 0.1, 3 * truck * (2 * draw[1] - 1) * draw[2])
    least = jnp.maximum(jnp.minimum(shift, rise - 1), -fall)
    # Left to itself, loading stops at a full vehicle, a price break or a supplier's capacity.
    natural = jnp.minimum(rise, jnp.maximum(least, 0) + 3 * truck * draw[3])
    most = jnp.where((draw[0] < 0.3) | (draw[4] < 0.5), natural, least)
    return jnp.stack(_Aim(least, most, most, most))


def _closing_aim(dice: Dice, stock: Array, period: Array, building: Array, tables: Tables) -> Array:
    """The least that keeps stock within limits from the period on; while `building`, in that period."""
    draw = dice.uniform(2)
    fall, rise = _leeway(stock, jnp.arange(len(stock)) >= period, tables)
    here, slack = take(stock, period), take(tables.slack, period)
    own = here - take(tables.least_stock, period) + slack, take(tables.most_stock, period) - here + slack
    fall, rise = either(building, own, (fall, rise))
    least = jnp.minimum(-fall, rise)
    extra = jnp.where(draw[0] < 0.25, 2 * tables.network.vehicle_capacity.max() * draw[1], 0)
    return jnp.stack(_Aim(least, jnp.minimum(least + extra, rise), least, rise))


def _schedule(count: int) -> _Round:
    """A pass over the periods, then the annealing. Members share it, so that in parallel they keep step."""
    number = np.arange(count + _ROUNDS, dtype=np.int32)
    draw = np.random.default_rng(0).random((len(number), 3))
    progress = (number - count) / _ROUNDS
    paired = (progress >= 0) & (draw[:, 0] < (0.6 if count > 1 else 0.2))
    centres = np.where(paired[:, None], draw[:, 1:] ** 1.5 * MOST_CENTRES, 1 + draw[:, 1:] * MOST_CENTRES)
    cooling = np.where(progress < 0, 0, np.maximum(1 - 1.3 * progress, 0))
    return _Round(number, paired, centres.astype(np.int32), progress < _GUIDED_SHARE, cooling)


def anneal(key: Array, tours: Tour, wanted: Array, tables: Tables, data: Data) -> tuple[Tour, Array]:
    """Better tours [period, 3, slot] and what they buy [period, supplier].

    Periods whose stock is out of limits are rebuilt first, in order. Early rounds lean towards the
    quantities in wanted [period, supplier].
    """
    network, count = tables.network, len(tables.network.demand)
    periods, width = jnp.arange(count, dtype=np.int32), min(_WINDOW, count)
    schedule = _schedule(count)
    rows = barrier(rng.uniform(key, (len(schedule.number) + 1, 3, DICE_A_ROUND)))
    setting = Dice(rows[-1, 0])
    # Windows hang over the ends and are pushed back, so that the first and last periods get their turn.
    window = jnp.clip(setting.index(count) - width // 2, 0, count - width)
    heat = tables.trip_scale * 10 ** (1.7 * setting.uniform() - 2.4)
    if tables.rules and tables.terms is not None:
        tours, network = shunning(setting, tours, tables.terms, network)
        tables = tables._replace(network=network)
    State = tuple[_Period, Any]

    def excess_of(tours: Tour) -> Any:
        return _excess(tours, tables, data) if tables.rules else None

    def one_round(state: State, given: tuple[_Round, Array]) -> tuple[State, None]:
        (plan, excess), (this, row) = state, given
        dice = Dice(row[2])
        first, last = window + dice.index(width), window + dice.index(width)
        last = jnp.where(dice.uniform() < 0.1, dice.index(count), last)
        last = jnp.where(this.number < count, this.number, last)
        first, last = barrier(jnp.stack([first, last]))
        stock = _stock(plan.change, network)
        breach = _breach(plan, stock, tables)
        building = (this.number < count) & (breach > 0)

        def rebuild(stage: Array, trial: _Period) -> _Period:
            """Stage 0, in paired rounds, changes what a period buys. Stage 1 puts the stock right."""
            dice, period = Dice(take(row, stage)), jnp.where(stage == 0, first, last)
            old = jax.tree.map(lambda values: take(values, period), trial)
            now = _stock(trial.change, network)
            opening = _opening_aim(dice, now, first, last, tables)
            closing = _closing_aim(dice, now, last, building, tables)
            aim = _Aim(*barrier(jnp.where(stage == 0, opening, closing)))
            guide = jnp.where(this.guided & ~building, take(wanted, period), old.quantity)
            terms = None
            if tables.terms is not None:
                defers = (stage == 0) & (dice.uniform() < 0.5)
                terms = tables.terms.in_period(period, trial.quantity, last, defers)
            new = _rebuilt(dice, old, period, aim, take(this.centres, stage), guide, tables, terms)
            return jax.tree.map(partial(_with_row, periods == period), trial, new)

        # A kernel cannot hold a user's rules, so with those the whole run is not one. This part still is.
        trial = one_kernel(
            lambda: lax.fori_loop(1 - this.paired.astype(np.int32), np.int32(2), rebuild, plan)
        )()
        new_stock = _stock(trial.change, network)
        dearer = jnp.sum((trial.cost - plan.cost) + network.holding_cost * (new_stock - stock))
        new_breach, new_excess = _breach(trial, new_stock, tables), excess_of(trial.tour)
        if tables.rules:
            breach, new_breach = breach + excess, new_breach + new_excess
        tolerated = (new_breach <= breach) & (dearer <= -heat * this.cooling * jnp.log(dice.uniform()))
        return either(barrier(tolerated | (new_breach < breach)), (trial, new_excess), state), None

    plan = jax.vmap(_priced, (0, 0, None))(tours, periods, network)
    (plan, _), _ = lax.scan(one_round, (plan, excess_of(tours)), (schedule, rows[:-1]))
    return plan.tour, plan.quantity


def _with_row(marked: Array, values: Array, row: Array) -> Array:
    return jnp.where(marked.reshape(-1, *[1] * row.ndim), row[None], values)
