"""Pictures of instances with coordinates, missing lanes and no limits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jaxopt_sc as sc
from jaxopt_sc.core.model import ModelProblem
from jaxopt_sc.core.schema import NO_LANE, NO_LIMIT
from jaxopt_sc.report import maps
from tests.report.reading import collisions, report_of
from tests.report.test_models import busy_plan, oddly_labelled

PLACES = {
    "purchaser-example": ("supplier", "depot"),
    "jit-1": ("plant", "dc", "retailer"),
    "channel-5": ("producer", "dc", "retailer", "customer"),
}


def placed(problem, sets, low, high, on_globe):
    instance, random = problem.instance, np.random.default_rng(1)
    counts = {name: instance.size(name) if name in instance.sets else 1 for name in sets}
    points = {name: random.uniform(low, high, (count, 2)) for name, count in counts.items()}
    for one in points.values() if on_globe else ():
        one[:, 0] = (one[:, 0] + 180) % 360 - 180
    return ModelProblem(problem.model, replace(instance, coordinates=points, on_globe=on_globe))


def great_circles(degrees):
    longitude, latitude = np.radians(degrees).T
    x, y = np.cos(latitude) * (np.cos(longitude), np.sin(longitude))
    return 2 * 6371 * np.arcsin(pdist(np.column_stack([x, y, np.sin(latitude)])) / 2)


@pytest.mark.parametrize("west", [178, -2, 50], ids=["date line", "Greenwich", "neither"])
def test_distances_on_a_map_are_those_on_the_globe(west):
    sets = PLACES["channel-5"]
    instance = placed(sc.load("channel-5"), sets, (west, 59), (west + 4, 60), True).instance
    chart = maps.laid_out(instance, sets)
    drawn, true = (np.concatenate(list(one.values())) for one in (chart.places, instance.coordinates))
    assert chart.scale * pdist(drawn) == pytest.approx(great_circles(true), rel=0.02)
    assert (drawn > 0).all() and (drawn < chart.size).all()
    assert np.array_equal(
        drawn.argsort(0), np.column_stack([(true[:, 0] - west) % 360, true[:, 1]]).argsort(0)
    )


def test_a_map_needs_every_set_and_takes_places_that_coincide():
    sets = PLACES["jit-1"]
    assert maps.laid_out(placed(sc.load("jit-1"), sets[:2], 0, 1, False).instance, sets) is None
    chart = maps.laid_out(placed(sc.load("jit-1"), sets, 5, 5, False).instance, sets)
    assert chart.scale is None and (chart.places["dc"] == chart.size / 2).all()


@pytest.mark.parametrize("example", PLACES)
def test_a_picture_puts_places_where_they_are(example):
    problem = placed(oddly_labelled(example), PLACES[example], (4e5, 5e6), (7e5, 5.1e6), False)
    figure = sc.check(problem, busy_plan(problem)).plot()
    assert collisions(figure) == []
    axes, true = figure.axes[0], np.concatenate(list(problem.instance.coordinates.values()))
    marked = np.concatenate([line.get_xydata() for line in axes.lines if line.get_linestyle() == "None"])
    if example.startswith("purchaser"):  # it has a map for each period
        marked = marked[marked[:, 0] < maps.WIDTH / 3]
        marked = marked[np.argsort(-marked[:, 1])][: len(true)]
    ratios = np.sort(pdist(axes.transData.transform(marked))) / np.sort(pdist(true))
    assert ratios == pytest.approx(ratios[0], rel=1e-6)


@pytest.mark.parametrize("example", ["vmi-5", "flowers-low", *PLACES])
def test_missing_lanes_and_limits_leave_no_infinity_in_a_report(example, tmp_path):
    """The plan uses lanes that do not exist, as one that a user has edited may."""
    problem, random = sc.load(example), np.random.default_rng(0)
    plan = busy_plan(problem)
    shares = {NO_LIMIT: 1.0, NO_LANE: 0.6}
    changes = {
        one.name: np.where(random.random(values.shape) < shares[one.null], np.inf, values)
        for one in problem.model.schema.parameters
        if one.null in shares
        for values in [problem.data[one.name]]
    }
    instance = replace(problem.instance, parameters={**problem.instance.parameters, **changes})
    result = sc.check(ModelProblem(problem.model, instance), plan)
    document = report_of(result, tmp_path)
    assert "cannot be drawn" not in document.text and collisions(result.plot()) == []
    cells = [text for row in document.rows for text in row]
    assert not {"inf", "-inf", "nan"} & {word for text in (*cells, *document.drawn) for word in text.split()}
