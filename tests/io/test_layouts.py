"""Tables that leave out sets, grids, pairs and missing lanes give the array that was meant, or a fault."""

from datetime import date

import numpy as np
import pytest

import jaxopt_sc as sc
from tests.io.sheets import contents, refusal

INF = np.inf
SETS = {"site": ["North", "South"], "store": [*"ABC"], "product": ["Milk", "Eggs"]}
WEEKS = ["W1", "W2", "W3", "W4"]
COST = np.array([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]])
LANES = [
    [site, store, float(COST[i, j])] for i, site in enumerate(SETS["site"]) for j, store in enumerate("ABC")
]
DOWN = [["North", 1.5, 2.5, 3.5], ["South", 4.5, 5.5, 6.5]]
TURNED = [["C", 6.5, 3.5], ["A", 4.5, 1.5], ["B", 5.5, 2.5]]
DEMAND = np.arange(24).reshape(3, 2, 4) + 10
BY_WEEK = [
    [store, product, *DEMAND[i, j].tolist()]
    for i, store in enumerate("ABC")
    for j, product in enumerate(SETS["product"])
]
SYMMETRIC = [[0, 5, 7], [5, 0, 9], [7, 9, 0]]


def by_lane(values):
    return np.broadcast_to(np.array(values)[:, :, None, None], (2, 3, 2, 4))


@pytest.mark.parametrize(
    "sheets",
    [
        {"rates": [["site", "store", "cost"], *LANES]},
        {"rates": [["From", "To", "Cost"], *LANES]},
        {"cost": [[None, *"ABC"], *DOWN]},
        {"cost": [["Shop", "South", "North"], *TURNED]},
        {"Sheet2": [["Cost (EUR)"], [], ["site \\ store", *"abc", "notes"], *DOWN]},
        {"Sheet2": [["cost", *"ABC"], *DOWN]},
        {"Sheet2": [["Sum of cost", "site"], ["store", "South", "North"], *TURNED]},
        {"cost": [[None, None, "To"], [None, None, *"ABC"], ["From", *DOWN[0]], [None, *DOWN[1]]]},
        {"cost": [[None, "site", *"ABC"], [0, *DOWN[0]], [1, *DOWN[1]]]},
        {
            "one": [["site", "store", "cost"], *LANES[:2]],
            "two": [["cost", "store", "site"], *(r[::-1] for r in LANES[2:])],
        },
    ],
    ids=range(10),
)
def test_a_lanes_cost_repeats_over_the_sets_left_out(typed, sheets, caplog):
    np.testing.assert_array_equal(typed("cost", **sheets).data.cost, by_lane(COST))
    assert not caplog.text


@pytest.mark.parametrize("weeks", [WEEKS, [1, 2, 3, 4], [date(2027, 1, day) for day in (4, 11, 18, 25)]])
def test_periods_across_the_columns(typed, weeks, caplog):
    backwards = [[*row[:2], *row[:1:-1]] for row in [["store", "product", *weeks], *BY_WEEK]]
    listed = typed("demand", sets=SETS | {"period": weeks}, demand=backwards)
    np.testing.assert_array_equal(listed.data.demand, DEMAND)
    assert not caplog.text
    from_headings = typed("demand", sets=SETS, demand=[["store", "product", *weeks], *BY_WEEK])
    assert contents(from_headings)[2:] == contents(listed)[2:]
    assert weeks[0] == 1 or "its 4 headings" in caplog.text


def test_a_column_may_name_each_rows_field(typed):
    rows = [["store", "field", *WEEKS], *([store, "Room", 5, 6, 7, "no limit"] for store in "ABC")]
    rows += [[store, "demand", i, 1, 2, 3] for i, store in enumerate("ABC")]
    data = typed("demand room wage", stores=rows, pay=[["period", *WEEKS], ["wage", 9, 8, 7, 6]]).data
    assert data.room.tolist() == [[5, 6, 7, INF]] * 3 and data.wage.tolist() == [9, 8, 7, 6]
    assert data.demand[2].tolist() == [[2, 1, 2, 3]] * 2
    assert typed("wage", wage=[WEEKS, [9, 8, 7, 6]]).data.wage.tolist() == [9, 8, 7, 6]


def test_a_finer_table_overrides_a_coarser_one(typed):
    expected, coarse = by_lane(COST).copy(), [["site", "store", "cost"], *LANES]
    expected[1, 0, :, 2] = INF
    closed = [["site", "store", "period", "cost"], ["South", "A", "W3", "no lane"]]
    np.testing.assert_array_equal(typed("cost", closed=closed, rates=coarse).data.cost, expected)
    crossing = [["site", "product", "cost"], ["South", "Milk", 9]]
    assert "in doubt which holds" in refusal(typed, "cost", rates=coarse, milk=crossing)
    assert "is given in" in refusal(typed, "cost", rates=coarse, again=coarse[:2])
    by_site = [["site", "cost"], ["North", 1], ["South", 2]]
    assert "is given in" in refusal(typed, "cost", rates=coarse, useless=by_site)


HEAD = ["store", "product", *WEEKS]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"demand": [[*HEAD, "Total"], *([*row, 99] for row in BY_WEEK)]}, "if it holds totals"),
        ({"demand": [HEAD, *BY_WEEK, ["Total", "Milk", 1, 2, 3, 4]]}, "if it holds totals"),
        ({"demand": [HEAD, *BY_WEEK, [None, None, 1, 2, 3, 4]]}, "row 8, column A (store): is empty"),
        ({"demand": [HEAD, [*BY_WEEK[0][:4], None, 1], *BY_WEEK[1:]]}, "row 2, column E (demand): is empty"),
        (
            {"demand": [HEAD, [*BY_WEEK[0][:5], -1], *BY_WEEK[1:]]},
            "row 2, column F (demand): must be at least",
        ),
        ({"demand": [HEAD, [*BY_WEEK[0][:5], "#N/A"], *BY_WEEK[1:]]}, "holds the error #N/A"),
        ({"demand": [HEAD, [*BY_WEEK[0], 5], *BY_WEEK[1:]]}, "row 2, column G: "),
        (
            {"demand": [row[:-1] for row in [HEAD, *BY_WEEK]]},
            "has no cell for store 'A', product 'Milk', period 'W4'",
        ),
        ({"demand": [[*HEAD[:-1], "W3"], *BY_WEEK]}, "is given twice"),
        ({"demand": [[*HEAD[:-1], "W44"], *BY_WEEK]}, "row 1, column F (period): there is no period 'W44'"),
        ({"demand": [HEAD[:2] + [f"Week {i}" for i in range(4)], *BY_WEEK]}, "there is no period 'Week 0'"),
        ({"demand": [BY_WEEK[0], HEAD, *BY_WEEK[1:]]}, "row 1: is above a grid's row of labels"),
        (
            {"demand": [[None, "Milk"], ["store", *WEEKS], *(r[:1] + r[2:] for r in BY_WEEK[::2])]},
            "second row",
        ),
        ({"demand": [r[:1] + r[2:] for r in [HEAD, *BY_WEEK]]}, "if they differ by product"),
        ({"demand": [["room"], HEAD, *BY_WEEK]}, "names demand and room"),
        ({"sales": [HEAD, *BY_WEEK]}, "demand: is missing"),
        ({"demand": [["site", *WEEKS], ["North", 1, 2, 3, 4]]}, "demand goes by store, product, period"),
        ({"sales": [["site", "demand"], ["North", 1]]}, "belongs in a table whose labels are among"),
    ],
    ids=range(18),
)
def test_a_fault_in_a_grid_is_placed_and_explained(typed, sheets, message):
    assert message in refusal(typed, "demand", **sheets)


def test_numbered_members_need_a_word_on_which_way_a_grid_runs(typed):
    sets = {"site": [1, 2], "store": [1, 2], "product": ["Milk"], "period": ["W1"]}
    rows = [[1, 10, 20], [2, 30, 40]]
    assert "could be each site or each store" in refusal(typed, "cost", sets=sets, cost=[[None, 1, 2], *rows])
    for heading in (["store", 1, 2], ["to \\ from", 1, 2], [None, "site 1", "site 2"]):
        cost = typed("cost", sets=sets, cost=[heading, *rows]).data.cost
        assert cost[:, :, 0, 0].tolist() == [[10, 30], [20, 40]]
    assert "needs a row of labels" in refusal(typed, "cost", sets=sets, cost=[[7, 1, 2], *rows])
    totals = [[*HEAD, "Grand Total"], *([*row, 99] for row in BY_WEEK)]
    assert "totals" in refusal(typed, "demand", sets=SETS, demand=totals)


def test_a_square_grid_says_which_way_it_was_read(typed, caplog):
    rows, matrix = (
        [["A", 0, 1, 2], ["B", 3, 0, 4], ["C", 5, 6, 0]],
        np.array([[0, 1, 2], [3, 0, 4], [5, 6, 0]]),
    )
    for corner, expected in (("From/To", matrix), ("to \\ from", matrix.T), ("to_store", matrix.T)):
        np.testing.assert_array_equal(
            typed("transfer", transfer=[[corner, *"ABC"], *rows]).data.transfer, expected
        )
    assert not caplog.text
    np.testing.assert_array_equal(typed("transfer", transfer=[[None, *"ABC"], *rows]).data.transfer, matrix)
    assert "from each row to each column" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        [["from_store", "to_store", "transfer"], ["A", "B", 5], ["C", "A", 7], ["B", "C", 9]],
        [[None, *"ABC"], ["A", "-", 5, 7], ["B", None, "-", 9], ["C", None, None, "-"]],
        [[None, *"AB"], ["B", 5], ["C", 7, 9]],
    ],
    ids=range(3),
)
def test_pairs_given_once_hold_both_ways(typed, rows, caplog):
    assert typed("transfer", transfer=rows).data.transfer.tolist() == SYMMETRIC
    assert "3 pairs, so it is read as symmetric" in caplog.text


def test_what_is_not_a_triangle_is_not_mirrored(typed, caplog):
    rows = [[None, *"ABC"], ["A", 0, 5, 7], ["B", 6, 0, None], ["C", 8, 9, 0]]
    assert "row 3, column D (transfer): is empty" in refusal(typed, "transfer", transfer=rows)
    assert typed("transfer", {"lanes": "listed"}, transfer=rows).data.transfer[1].tolist() == [6, 0, INF]
    assert "no way back" in caplog.text
    zeros = [["from \\ to", *"ABC"], ["A", 0, 5, 7], ["B", 0, 0, 9], ["C", 0, 0, 0]]
    assert typed("transfer", transfer=zeros).data.transfer[2].tolist() == [0, 0, 0]
    assert "as 0 on one side of its diagonal" in caplog.text


def test_only_the_lanes_that_exist_need_be_listed(typed, caplog):
    listed, expected = {"lanes": "Listed"}, by_lane([[1.5, INF, INF], [INF, 5.5, 6.5]])
    tidy = [["site", "store", "cost"], LANES[0], *LANES[4:]]
    grid = [[None, *"ABC"], ["North", 1.5], ["South", None, 5.5, 6.5]]
    weekly = [["site", "store", *WEEKS], *([*row, *row[2:] * 3] for row in tidy[1:])]
    for rows in (tidy, grid, weekly):
        np.testing.assert_array_equal(typed("cost", listed, cost=rows).data.cost, expected)
        assert "'no lane'" in refusal(typed, "cost", cost=rows)
    pair = typed("transfer", listed, transfer=[["from", "to", "transfer"], ["B", "A", 5]]).data.transfer
    assert pair.tolist() == [[0, 5, INF], [5, 0, INF], [INF, INF, 0]]
    assert "lanes that exist all the same" not in caplog.text
    assert typed("", listed, cost=tidy).data.cost[0, 1, 0, 0] == 1 and "exist all the same" in caplog.text


def test_listing_lanes_excuses_no_other_gap(typed):
    listed = {"lanes": "listed"}
    assert "is empty" in refusal(
        typed, "cost", listed, cost=[["site", "store", *WEEKS], ["North", "A", 1, None, 1, 1]]
    )
    assert "has no row" in refusal(typed, "cost", listed, rates=[["product", "cost"], ["Milk", 1]])
    assert "has no row" in refusal(typed, "room", listed, rooms=[["store", "room"], ["A", 1]])
    assert "must be all or listed" in refusal(typed, "", {"lanes": "some"})


def test_empty_cells_that_take_a_setting_are_noted(typed, caplog):
    rows = [["store", *WEEKS], ["A", 5, None, 5, 5]]
    assert typed("", {"room": "no limit"}, room=rows).data.room.tolist()[:2] == [[5, INF, 5, 5], [INF] * 4]
    assert "has 1 empty cell; they take room from the settings" in caplog.text


def test_workings_beside_the_tables_of_format_1_are_still_passed_over(typed, caplog):
    tidy = [["from_store", "to_store", "transfer"]]
    tidy += [[a, b, SYMMETRIC[i][j]] for i, a in enumerate("ABC") for j, b in enumerate("ABC")]
    sheets = {
        "store_store": tidy,
        "transfer": [[None, *"ABC", "Total"], ["A", 1, 2, 3, 6]],
        "legs": [["from", "to", "transfer"], ["A", "B", 99]],
        "demand": [["guess", "x", "y"], ["low", 1, 2]],
    }
    assert typed("transfer", {"format": 1}, **sheets).data.transfer.tolist() == SYMMETRIC
    assert caplog.text.count("is not read") == 3
    assert "is given in" in refusal(typed, "transfer", **sheets)


@pytest.mark.parametrize(
    ("largest", "is_noted"),
    [(999999, True), (9999, True), (1e9, True), (99999.99, True), (650, False), (99, False)],
)
def test_a_figure_that_stands_for_a_missing_lane_is_noted(haulage, largest, is_noted, caplog):
    haulage(cost=by_lane(np.where(COST == 5.5, largest, COST)), transfer=999999 * np.eye(3) + 1)
    assert ("as at South, B, Milk, W1" in caplog.text and "'no lane'" in caplog.text) == is_noted
    assert "transfer" not in caplog.text


def test_labels_from_python_may_leave_out_sets(haulage):
    lanes = {(site, store): cost for site, store, cost in LANES}
    problem = haulage(cost=lanes, demand={"Milk": 5, "Eggs": 6, ("C", "Eggs"): 7})
    np.testing.assert_array_equal(problem.data.cost, by_lane(COST))
    assert problem.data.demand[:, :, 3].tolist() == [[5, 6], [5, 6], [5, 7]]
    changed = sc.change(problem, cost={"B": "no lane"}, room={("W2",): None}, transfer={("A", "B"): 4}).data
    np.testing.assert_array_equal(changed.cost, by_lane(np.where([0, 1, 0], INF, COST)))
    assert changed.room[2].tolist() == [1, INF, 1, 1] and changed.transfer[:2, :2].tolist() == [
        [1, 4],
        [1, 1],
    ]
    assert np.isinf(haulage(lanes="listed", cost={"North": {"A": 2}}).data.cost).sum() == 5 * 8
    assert "each from_store or each to_store" in refusal(sc.change, problem, transfer={"A": 2})
    assert "there is no store or product or period 'Tea'" in refusal(sc.change, problem, demand={"Tea": 2})
    counted = haulage(sets={"site": 2, "store": 3, "product": 2, "period": 4})
    assert "could be each" in refusal(sc.change, counted, demand={2: 9})
    assert sc.change(counted, demand={"product 2": 9}).data.demand[0, :, 0].tolist() == [1, 9]


def test_frames_may_leave_out_sets_and_run_across(haulage):
    pd = pytest.importorskip("pandas")
    tidy, wide = pd.DataFrame(LANES, columns=["site", "store", "cost"]), pd.DataFrame(BY_WEEK, columns=HEAD)
    pivot = tidy.pivot(index="store", columns="site", values="cost")
    for cost in (
        tidy,
        pivot,
        pivot.rename_axis(index=None, columns=None),
        tidy.set_index(["store", "site"]).cost,
    ):
        np.testing.assert_array_equal(haulage(cost=cost).data.cost, by_lane(COST))
    for demand in (wide, wide.set_index(["product", "store"])):
        np.testing.assert_array_equal(haulage(demand=demand).data.demand, DEMAND)
    problem = haulage(tables=[tidy, wide.assign(field="demand")], cost=..., demand=...)
    assert (problem.data.demand == DEMAND).all() and (problem.data.cost == by_lane(COST)).all()
    gaps = pivot.where(pivot > 2)
    assert haulage(cost=gaps, lanes="listed").data.cost[0, :, 0, 0].tolist() == [INF, 2.5, 3.5]
    assert "is empty" in refusal(haulage, cost=gaps) and "is empty" in refusal(sc.change, problem, cost=gaps)
    # One store's figure must not serve them all, whatever its column or index is called.
    for one in (pd.DataFrame({"shop": ["B"], "room": [9]}), pd.DataFrame({"room": [9]}, index=["B"])):
        assert sc.change(problem, room=one).data.room[:, 0].tolist() == [1, 9, 1]


@pytest.mark.parametrize("file", ["a.xlsx", "a"])
@pytest.mark.parametrize(
    "labels", [None, ["notes", "#1", "=A1", "store", "Total", "1", "a", "A", "x \\ y", "cost"]]
)
def test_compact_tables_lose_nothing(haulage, labels, file, tmp_path):
    random, sets = np.random.default_rng(0), dict.fromkeys([*SETS, "period"], labels or 10)
    exists = random.random((10, 10, 1, 1)) < 0.3
    problem = haulage(
        sets=sets,
        cost=np.broadcast_to(np.where(exists, random.random((10, 10, 1, 10)), INF), (10,) * 4),
        demand=np.broadcast_to(random.random((1, 10, 10)), (10,) * 3),
        room=np.where(np.arange(10) == 3, -0.0, np.zeros((10, 10))),
        transfer=np.where(np.triu(np.ones((10, 10))), random.random((10, 10)), INF),
    )
    sc.save(problem, tmp_path / file)
    assert contents(sc.load(tmp_path / file)) == contents(problem)
    assert file != "a" or len((tmp_path / "a/cost.csv").read_bytes().splitlines()) == exists.sum() + 1
