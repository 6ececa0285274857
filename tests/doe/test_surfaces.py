import re

import jax
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc import doe
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")
GRID = doe.full_factorial(2, 4)


@pytest.mark.parametrize(("name", "degree"), [("Longley", 1), ("Pontius", 2), ("Wampler1", 5), ("Filip", 10)])
def test_nist_certified_regressions(name, degree):
    path = shared_file(f"outside/nist/{name}.dat")
    text, data = path.read_text(), np.loadtxt(path, skiprows=60)
    certified = [float(value) for value in re.findall(r"^ +B\d+ +(\S+) +\S+", text, re.MULTILINE)]
    deviation, r_squared = map(
        float, re.search(r"Standard Deviation +(\d\S+)\s+R-Squared +(\S+)", text).groups()
    )
    surface = doe.fit_surface(data[:, 1:], data[:, 0], degree=degree)
    assert list(surface.natural_coefficients.values()) == pytest.approx(certified, rel=1e-8, abs=0)
    assert surface.residual_deviation == pytest.approx(deviation, rel=1e-9, abs=0 if deviation else 1e-8)
    assert surface.r_squared == pytest.approx(r_squared, rel=1e-12)


def test_chemical_reaction():
    ranges = {"Time": (80, 90), "Temp": (170, 180)}
    surface = doe.fit_table(shared_file("outside/rsm/ChemReact.csv"), "Yield", blocks="Block", ranges=ranges)
    published = {
        "intercept": 84.095427,
        "block 2": -4.457530,
        "Time": 0.932541,
        "Temp": 0.577712,
        "Time*Temp": 0.125,
        "Time^2": -1.308555,
        "Temp^2": -0.933442,
    }
    assert surface.degree == 2 and surface.coefficients == pytest.approx(published, abs=1e-6)
    assert surface.lack_of_fit == pytest.approx((0.5307, 0.6851, 3, 4), abs=1e-4)
    point = surface.stationary_point()
    assert point.kind == "maximum" and point.coded == pytest.approx([0.3722954, 0.3343802], abs=1e-7)
    assert surface.optimum(maximize=True).at == pytest.approx(point.at)


def test_diagnostics_equal_their_definitions():
    y = np.random.default_rng(0).normal(size=16) + 3 * GRID[:, 0]
    surface, matrix = doe.fit_surface(GRID, y, degree=1), np.column_stack([np.ones(16), GRID])
    others = [np.arange(16) != i for i in range(16)]
    missed = [y[i] - matrix[i] @ np.linalg.lstsq(matrix[kept], y[kept])[0] for i, kept in enumerate(others)]
    variance = np.linalg.lstsq(matrix, y)[1][0] / 13
    assert surface.predicted_r_squared == pytest.approx(1 - np.mean(np.square(missed)) / y.var())
    assert surface.adjusted_r_squared == pytest.approx(1 - variance / y.var(ddof=1))
    errors = np.sqrt(variance * np.diag(np.linalg.inv(matrix.T @ matrix)))
    assert list(surface.standard_errors.values()) == pytest.approx(errors)
    assert surface.lack_of_fit is None and surface.stationary_point() is None and surface.normality.p > 0.05


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(("noise", "repeats"), [(0.01, 3), (0, 3), (0, 1)])
def test_the_lowest_degree_that_fits_is_chosen(degree, noise, repeats):
    random = np.random.default_rng(degree)

    def response(x):
        return 5 + x["b"] * x["a"] ** (degree - 1) + noise * random.normal()

    surface = doe.fit_function(response, {"a": (0, 2), "b": (1, 4)}, design=GRID, repeats=repeats)
    assert surface.degree == degree
    assert surface.predict({"a": 0.5, "b": 2}) == pytest.approx(5 + 2 * 0.5 ** (degree - 1), abs=0.02)


def test_a_surface_is_a_pure_jax_function():
    surface = doe.fit_function(lambda x: x[0] ** 2 - 2 * (x[1] - 1) ** 2, [(-1, 1), (-2, 2)], design=GRID)
    slopes = jax.jit(jax.vmap(jax.grad(surface)))(np.array([[0.0, 0], [1, 2]]))
    assert np.allclose(slopes, [[0, 4], [2, -4]], atol=1e-5) and slopes.dtype == np.float32
    assert surface.stationary_point().kind == "saddle"
    assert surface.stationary_point().at == pytest.approx({"x1": 0, "x2": 1}, abs=1e-9)
    assert surface.optimum().value == pytest.approx(-18) and surface.optimum(
        maximize=True
    ).value == pytest.approx(1)


def test_terms_that_the_design_cannot_support_are_named():
    surface = doe.fit_surface(doe.full_factorial(2), [1, 2, 4, 9], degree=2)
    assert surface.aliased == ("x1^2", "x2^2") and np.isnan(surface.predicted_r_squared)
    assert surface.coefficients == pytest.approx({"intercept": 4, "x1": 1.5, "x2": 2.5, "x1*x2": 1})


def test_a_constant_response():
    surface = doe.fit_surface(GRID, np.full((16, 3), 0.1))
    assert (surface.degree, surface.r_squared, surface.lack_of_fit.p) == (1, 1, 1)
    assert not surface.optimum().coded.any() and surface.tables()


def test_a_spreadsheets_csv(tmp_path):
    (tmp_path / "runs.csv").write_text(
        "Trial runs\nnote;x;Y\na;1.000;0,5\nb;2.000;1,5\nc;3.000;2,5\n", "utf-16"
    )
    surface = doe.fit_table(tmp_path / "runs.csv", "y", factors=["x"], degree=1)
    assert surface.natural_coefficients == pytest.approx({"intercept": -0.5, "x": 0.001})
    with pytest.raises(sc.InputError, match=r"runs\.csv: row 3, note: must be a number"):
        doe.fit_table(tmp_path / "runs.csv", "y")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: doe.fit_surface([1, 2, 3], [1, 2]), "y: has 2 values"),
        (lambda: doe.fit_surface([1, 2, 3], [1, None, 2]), r"y\[1\]: is missing"),
        (lambda: doe.fit_surface({"a": [1, 1]}, [1, 2]), "a: is 1 in every run"),
        (lambda: doe.fit_surface([1, 2], [1, 2], degree=0), "degree"),
        (lambda: doe.fit_table({"a": [1, 2], "yield": [1, 2]}, "yeild"), "did you mean 'yield'"),
        (lambda: doe.fit_function(sum, [(1, 0)]), "low below high"),
    ],
)
def test_bad_fits(call, message):
    with pytest.raises(sc.InputError, match=message):
        call()


def text_of(surface):
    return "\n".join(" | ".join(row) for table in surface.tables() for row in [[table.title], *table.rows])


@pytest.mark.parametrize(("centre", "half_range"), [(0, 1), (0.2, 0.1), (1e8 + 0.2, 0.1)])
@pytest.mark.parametrize("twist", [0, 2])
def test_curvature_that_could_be_either_factors_is_given_to_neither(twist, centre, half_range, caplog):
    a, b = np.concatenate([doe.full_factorial(2), np.zeros((4, 2))]).T
    y = 10 + a - 5 * b**2 + twist * a * b
    surface = doe.fit_surface({"a": a, "b": centre + half_range * b}, y)
    shown = text_of(surface)
    assert "a^2 + b^2 | -5" in shown and "Aliasing" in shown and "b^2 | a^2" in shown
    assert "stationary" not in shown and surface.stationary_point() is None
    best = surface.optimum(maximize=True)
    assert best.kind == "best tested" and best.value == pytest.approx(y.max()) and "b^2" in caplog.text


def test_other_kinds_of_aliasing():
    corners = doe.full_factorial(2)
    half = doe.fit_surface(np.column_stack([corners, -corners.prod(axis=1)]), [1, 2, 4, 9], degree=2)
    assert "x3 - x1*x2 |" in text_of(half) and "intercept + x1^2 + x2^2 + x3^2 |" in text_of(half)
    in_step = doe.fit_surface(GRID[:, [0, 0]], GRID[:, 0], degree=1)
    assert "x1 + x2 |" in text_of(in_step) and in_step.optimum().at == pytest.approx({"x1": -1, "x2": -1})
    blocked = doe.fit_surface(corners, [1, 2, 4, 9], degree=2, blocks=list("abba"))
    assert "block b - 2 x1*x2 |" in text_of(blocked)
    # One factor at a time, at values whose coding is not exact.
    star = 0.2 + 0.1 * doe.central_composite(2, "face-centred")[4:]
    single = doe.fit_surface(star, np.sum((star - 0.23) ** 2, axis=1), degree=2)
    assert single.aliased == ("x1*x2",) and "0 in every run" in text_of(single)
    assert single.stationary_point() is None


def test_a_factor_at_two_levels_leaves_the_others_free():
    design = doe.full_factorial(2, [2, 3])
    surface = doe.fit_surface(design, design[:, 0] + (design[:, 1] - 0.4) ** 2, degree=2)
    assert surface.aliased == ("x1^2",) and surface.optimum().coded == pytest.approx([-1, 0.4])


def test_aliased_cubic_terms_are_named_and_warned_of(caplog):
    surface = doe.fit_function(lambda x: x[0] ** 2 * (1 + x[1] / 2) + x[1] ** 2, [(-1, 1), (-1, 1)])
    assert surface.degree == 3 and "x1^2*x2 | x2, x2^3" in text_of(surface)
    assert "stationary" not in text_of(surface) and not caplog.text
    assert surface.optimum().kind == "minimum" and "x1^2*x2" in caplog.text
