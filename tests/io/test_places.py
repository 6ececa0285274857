"""Coordinates and rates in place of matrices, and which format a file is marked with."""

import json
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxopt_sc as sc
from jaxopt_sc.io.instances import instance_document
from tests.io.sheets import FIXTURES, contents, refusal, rows_of

SITES, STORES = [[0, 0], [-3, 8.5]], [[3, 4], [6, 8], [0, -1]]
PLACES = {
    "site_x": [0, -3],
    "site_y": [0, 8.5],
    "store_x": [3, 6, 0],
    "store_y": [4, 8, -1],
    "port_x": 0,
    "port_y": 2.25,
}
RATES = {
    "cost_per_distance": {"Milk": 2, "Eggs": 3},
    "transfer_per_distance": 0.5,
    "port_days_per_distance": 1,
}
SITE_TABLE = [["site", "X", "Y"], ["North", 0, 0], ["South", -3, 8.5]]
STORE_TABLE = [["y", "store", "x"], [-1, "C", 0], [4, "A", 3], [8, "B", 6]]


def test_a_rate_times_the_distance_fills_a_field(haulage, typed):
    problem = haulage(**PLACES, **RATES)
    data = problem.data
    np.testing.assert_allclose(data.cost[..., 1], cdist(SITES, STORES)[:, :, None] * [2, 3])
    np.testing.assert_allclose(data.transfer, cdist(STORES, STORES) / 2)
    assert data.port_days.tolist() == [2, 7] and not problem.instance.on_globe
    assert problem.instance.coordinates["port"].tolist() == [[0, 2.25]]
    settings = {"port_x": 0, "port_y": 2.25, "transfer_per_distance": 0.5, "port_days_per_distance": 1}
    rates = [["product", "cost per distance"], ["Milk", 2], ["Eggs", 3]]
    from_tables = typed("cost transfer port_days", settings, site=SITE_TABLE, map=STORE_TABLE, product=rates)
    assert contents(from_tables)[2:] == contents(problem)[2:]


def test_latitudes_and_longitudes_give_great_circles_in_km(typed):
    # London and Paris; and two points either side of the date line.
    rows = [["store", "lat", "lon"], ["A", 51.5074, -0.1278], ["B", 48.8566, 2.3522], ["C", 0, 179.5]]
    sites = [["site", "Longitude", "Latitude"], ["North", -179.5, 0], ["South", 0, -90]]
    rates = {"transfer_per_distance": 1, "cost_per_distance": 1}
    problem = typed("transfer cost", rates, store=rows, site=sites)
    assert problem.data.transfer[0, 1] == problem.data.transfer[1, 0] == pytest.approx(343.56, abs=0.05)
    assert problem.data.cost[:, 2, 0, 0] == pytest.approx(
        [6371 * math.pi / 180, 6371 * math.pi / 2], rel=1e-5
    )
    assert problem.instance.on_globe and problem.instance.coordinates["store"][0].tolist() == [
        -0.1278,
        51.5074,
    ]


def test_a_table_beside_a_rate_gives_the_exceptions_or_the_lanes(typed):
    def cost(settings, *rows):
        lanes = [["site", "store", "cost"], *rows]
        settings = {"cost_per_distance": 2, **settings}
        return typed("cost", settings, site=SITE_TABLE, map=STORE_TABLE, lanes=lanes).data.cost[0, :, 0, 0]

    assert cost({}, ["North", "A", "no lane"], ["North", "C", 7]).tolist() == [np.inf, 20, 7]
    assert cost({"lanes": "listed"}, ["North", "B", "By distance"]).tolist() == [np.inf, 20, np.inf]
    assert "is not used" in refusal(cost, {"lanes": "listed"}, ["North", "B", 7])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"site_y": ...}, "site_y: is missing, though site_x is given"),
        ({"port_x": ..., "port_y": ...}, "needs the coordinates of the port"),
        ({"port_x": ..., "port_y": ..., "port_latitude": 1, "port_longitude": 1}, "cannot stand beside"),
        ({"port_latitude": 91, "port_longitude": 1}, "must be at most 90"),
        ({"store_x": [1, 2]}, "must list 3"),
        ({"transfer": 4}, "transfer_per_distance: is not used"),
        ({"transfer_per_distance": -1}, "must be at least 0"),
        ({"transfer_per_distance": ..., "transfer": "by distance"}, "transfer_per_distance: is missing"),
        ({"transfer_per_distance": 1e18}, "must be at most 1e18"),
        ({"port_days_per_distance": 400}, "times a distance gives port_days, which must be at most 1000"),
    ],
    ids=range(10),
)
def test_faults_in_coordinates_and_rates(haulage, data, message):
    assert message in refusal(haulage, **(PLACES | RATES | data))


def test_a_single_place_among_a_sets_rows_is_explained(typed):
    assert "give port_days, or port_x" in refusal(typed, "", map=[*SITE_TABLE, ["Port", 1, 1]])


def test_a_what_if_follows_rates_and_places_and_keeps_exceptions(haulage):
    problem = sc.change(haulage(**PLACES, **RATES), transfer={("A", "B"): None, ("B", "A"): 99})
    dearer = sc.change(
        problem, transfer_per_distance=lambda rate: 4 * rate, store_y={"C": 4}, store_x={"C": 4}
    )
    assert dearer.data.transfer[0].tolist() == [0, np.inf, 2] and dearer.data.transfer[1, 0] == 99
    assert dearer.data.cost[0, 2, 1, 0] == pytest.approx(3 * 32**0.5)
    assert contents(sc.change(problem)) == contents(problem)

    outright = sc.change(problem, transfer=lambda cost: cost + 1, port_days={"North": 5, "South": 6})
    assert list(outright.instance.rates) == ["cost"] and len(outright.instance.coordinates) == 3
    assert "no value yet" in refusal(sc.change, outright, transfer_per_distance=lambda rate: rate)
    assert sc.change(outright, transfer_per_distance=1).data.transfer[:2, :2].tolist() == [
        [0, np.inf],
        [5, 0],
    ]
    assert "needs the coordinates" in refusal(sc.change, haulage(), transfer_per_distance=1)


@pytest.mark.parametrize("file", ["a.xlsx", "a", "a.json"])
def test_every_format_keeps_coordinates_rates_and_exceptions(haulage, file, tmp_path):
    problem = sc.change(haulage(**PLACES, **RATES), cost={("South", "A"): None}, transfer={("A", "B"): 0.1})
    sc.save(problem, tmp_path / file)
    assert contents(sc.load(tmp_path / file)) == contents(problem)
    for schema in (problem.model.schema, None):
        stored = sc.load(instance_document(problem.instance, schema))
        assert contents(stored)[4].items() <= contents(problem)[4].items() and stored.instance.coordinates


@pytest.mark.parametrize(
    ("fields", "version"),
    [
        ({}, 1),
        ({"rush": True}, 2),
        ({"opening": 1}, 2),
        ({"room": None}, 2),
        ({"cost": None}, 2),
        (PLACES, 2),
    ],
    ids=range(6),
)
def test_only_a_file_that_needs_format_2_is_marked_so(haulage, fields, version, tmp_path):
    problem = sc.change(haulage(), **fields)
    sc.save(problem, tmp_path / "a.json")
    sc.save(problem, tmp_path / "a")
    document = json.loads((tmp_path / "a.json").read_text())
    assert document["format"] == int(rows_of(tmp_path / "a/settings.csv")[1][1]) == version
    assert {*document["options"], *document["data"]} & {"rush", "opening"} == fields.keys() & {
        "rush",
        "opening",
    }


@pytest.mark.parametrize(
    "example", ["vmi-3-no-backorders", "flowers-low", "purchaser-2", "jit-1", "channel-1"]
)
def test_an_instance_of_format_1_is_written_with_its_own_fields(example, tmp_path):
    problem = sc.load(example)
    sc.save(problem, tmp_path / "a.json")
    written, schema = json.loads((tmp_path / "a.json").read_text()), problem.model.schema
    assert written["format"] == 1 and list(written["data"]) == [
        p.name for p in schema.parameters if not p.added
    ]


def test_a_stored_instance_with_its_one_absent_limit_stays_format_1(tmp_path):
    sc.save(sc.load(FIXTURES / "instance-1.json"), tmp_path / "a.json")
    document = json.loads((tmp_path / "a.json").read_text())
    assert document["format"] == 1 and document["data"]["max_orders"] is None
