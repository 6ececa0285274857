import numpy as np
import pytest

import jaxopt_sc as sc
from tests.io.sheets import EXAMPLES, contents, labelled, refusal


@pytest.fixture(scope="module")
def pd():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize("example", EXAMPLES)
def test_arrays_give_the_sizes_of_their_sets(example):
    model, name, data = (instance := sc.load(example).instance).model, instance.name, instance.parameters
    assert contents(sc.build(model, data=data, options=instance.options, name=name)) == contents(
        sc.load(example)
    )


@pytest.mark.parametrize("example", EXAMPLES)
def test_series_go_by_label_in_any_order(example, pd):
    problem = labelled(example)
    instance, data = problem.instance, dict(problem.instance.parameters)
    for p in (p for p in problem.model.schema.parameters if p.over):
        index = pd.MultiIndex.from_product([instance.sets[name] for name in p.over], names=p.over)
        series = pd.Series(data[p.name].ravel(), index).sample(frac=1, random_state=0)
        data[p.name] = series.reorder_levels(p.over[::-1]) if len(set(p.over)) > 1 else series
    built = sc.build(
        instance.model, sets=instance.sets, data=data, options=instance.options, name=instance.name
    )
    assert contents(built) == contents(problem)


def test_tidy_frames_and_matrices_give_their_labels(pd, tmp_path):
    problem = labelled("flowers-low")
    sc.save(problem, tmp_path / "a.xlsx")
    sheets = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None, engine="openpyxl")
    pairs, tiers = sheets["product_supplier"], sheets["product_supplier_tier"]
    data = {
        "budget": np.int64(8000),
        "shipping_cost": pairs.pivot(index="supplier", columns="product", values="shipping_cost"),
        "supplier_capacity": pairs,
    }
    tables = [sheets["product"].set_index("product"), tiers.replace("no such tier", np.inf).to_dict("list")]
    assert contents(sc.build("supplier-pricing", tables=tables, data=data, name="flowers-low")) == contents(
        problem
    )

    tables[1] = tiers.replace("no such tier", np.nan)
    message = refusal(sc.build, "supplier-pricing", tables=tables, data=data | {"max_price": 9})
    assert "tables[1], row 5, column tier_start: is empty; give a number, or inf for no such tier" in message
    assert "tables[0]: gives max_price, and so does data" in message


def test_numbered_rows_stay_beside_their_arrays(pd):
    data = dict(sc.load("vmi-3").instance.parameters)
    data |= {"buyer_space": pd.Series([30, 10, 20], [3, 1, 2]), "flow_cost": pd.Series([0.3, 0.1, 0.2])}
    built = sc.build("green-vmi", data=data)
    assert (built.data.buyer_space / built.data.flow_cost).tolist() == [100] * 3


def test_a_what_if_changes_only_what_it_names():
    problem = labelled("flowers-low")
    before = contents(problem)
    changed = sc.change(
        problem,
        name="dear",
        budget=lambda budget: budget / 2,
        max_price=500,
        min_order=[1, 2, 3],
        shipping_cost={("alpha", "Mid"): 9, "Zed": {"Alpha": 7}},
        tier_start={("Zed", "Zed", "Köln"): None},
        tier_price={("Zed", "Zed", "Köln"): np.inf},
    )
    data, shipping = changed.data, problem.data.shipping_cost.copy()
    shipping[1, 3], shipping[0, 1] = 9, 7
    assert (changed.instance.name, data.budget, data.max_price.tolist()) == ("dear", 4000, [500] * 3)
    assert data.min_order.tolist() == [1, 2, 3] and (data.shipping_cost == shipping).all()
    assert data.tier_start[0, 0].tolist() == [0, 30, np.inf]
    assert contents(problem) == before == contents(sc.change(problem))
    counted = sc.change(sc.load("vmi-3"), policy="buyer", max_orders=None, buyer_space={3: 1}).data
    assert (counted.policy, counted.max_orders, counted.buyer_space[2]) == ("buyer", np.inf, 1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"capacty": 1}, "did you mean 'capacity'?"),
        ({"buyer": 4}, "to change a set, use build"),
        ({"capacity": -1}, "must be at least 0"),
        ({"capacity": {1: 2}}, "takes one number"),
        ({"policy": "buyers"}, "did you mean 'buyer'?"),
        ({"min_sales": [1, 2]}, "must list 3"),
        ({"min_sales": np.array([1, np.nan, 1])}, "not NaN"),
        ({"min_sales": {0: 1}}, "numbered from 1 to 3"),
        ({"min_sales": {2: 1e6}}, "above max_sales"),
        ({"min_sales": {2: None}}, "must be a number"),
    ],
)
def test_a_what_if_is_validated(fields, message):
    assert message in refusal(sc.change, sc.load("vmi-3"), **fields)
