"""Teymouri, Amiri, Olfat and Zandieh: buying under discounts and pricing, by a GA on a response surface."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import jaxopt_sc as sc
from jaxopt_sc.problems.supplier_pricing.search.surrogate import surfaces
from jaxopt_sc.report.figures import legend, new_figure

from .plotting import bars
from .workspace import Row, Workspace, percent_above, where

MODEL = "supplier-pricing"
PRODUCTS = (3, 6, 10)
VARIANCES = ("low", "medium", "high")
SURROGATES = ("rsm-joint", "rsm", "neural", "rsm-sequential", "simulated")
_PRESETS = {3: MODEL, 6: f"{MODEL}-6", 10: f"{MODEL}-10"}
_RUNS = 10


def _instance(products: int, variance: str) -> Any:
    """The larger cases are not published: ours repeat the three flowers' variances over their products."""
    flowers = sc.load(f"flowers-{variance}")
    if products == 3:
        return flowers
    variances = np.resize(flowers.instance.parameters["demand_variance"], products)
    return sc.change(sc.load(f"pricing-{products}x4"), demand_variance=variances)


def _cases(work: Workspace) -> Iterator[tuple[Row, Any]]:
    for products, variance in product(work.pick(full=PRODUCTS, quick=(3,)), VARIANCES):
        yield {"products": products, "variance": variance}, _instance(products, variance)


def _solved(work: Workspace, problem: Any, revenue: str) -> dict[str, list[sc.Result]]:
    """The results of the exact method, which stands where the study has LINGO, and of the study's GA."""
    preset = _PRESETS[problem.instance.size("product")]
    ga = {"algorithm": "ga", "name": "GA", "preset": preset, "seeds": _RUNS, "polish": False}
    study = work.study(
        [sc.change(problem, revenue=revenue)], [ga] if revenue == "rsm-joint" else ["exact", ga]
    )
    found: dict[str, list[sc.Result]] = {}
    for run in study.runs:
        found.setdefault(run["algorithm"], []).append(study.result(run))
    return found


def _case_name(row: Row) -> Row:
    return row | {"case": f"{row['products']}\n{row['variance']}"}


def cases(work: Workspace) -> None:
    rows = []
    for case, problem in _cases(work):
        found = _solved(work, problem, "exact")
        exact, profits = found["exact"][0], [result.objectives["profit"] for result in found["GA"]]
        gaps = sc.doe.rpd(profits, exact.objectives["profit"], maximize=True)
        row = case | {"optimum": exact.objectives["profit"], "bound": exact.bound, "runs": len(profits)}
        row |= {"ga_feasible": sum(result.feasible for result in found["GA"]), "ga_mean": np.mean(profits)}
        rows.append(row | {"ga_mean_gap": gaps.mean(), "ga_worst_gap": gaps.max()})
        work.table(rows)

    figure = new_figure()
    profit, gap = figure.subplots(1, 2)
    bars(profit, rows, "products", "optimum", "variance", "Best profit, by the variance of demand")
    bars(gap, rows, "products", "ga_mean_gap", "variance", "The GA's mean gap to it, %")
    legend(profit, *profit.get_legend_handles_labels())
    work.figure(figure)


def degree(work: Workspace) -> None:
    """Of the study's one joint surface, and of a surface for each product, where the worst is shown."""
    rows = []
    for (case, problem), revenue in product(_cases(work), ("rsm-joint", "rsm")):
        instance = sc.change(problem, revenue=revenue).instance
        chosen = max(surface.degree for surface in surfaces(instance))
        for tried in (1, 2, 3):
            fitted = surfaces(instance, tried)
            row = case | {"revenue": revenue, "design_runs": len(fitted[0].residuals), "degree": tried}
            row["r_squared"] = min(surface.r_squared for surface in fitted)
            row["lack_of_fit_p"] = min(surface.lack_of_fit.p for surface in fitted)
            rows.append(row | {"chosen": tried == chosen})
    work.table(rows)

    figure = new_figure()
    axes = figure.subplots()
    joint = [
        _case_name(row) | {"series": f"degree {row['degree']}"} for row in where(rows, revenue="rsm-joint")
    ]
    bars(axes, joint, "case", "r_squared", "series", "R² of the joint surface")
    axes.set_xlabel("products and variance")
    legend(axes)
    work.figure(figure)


def taguchi(work: Workspace) -> None:
    # Each population is another program to compile, so the quick run holds it fixed.
    few = {"crossover_rate": (0.7, 0.8, 0.9), "mutation_rate": (0.1, 0.15, 0.2)}
    tuning = sc.tune(
        _instance(work.pick(full=10, quick=3), "medium"),
        sc.GA.preset(MODEL),
        factors=work.pick(full=MODEL, quick=few),
        repeats=work.pick(full=5, quick=2),
        confirmations=work.pick(full=45, quick=18),
        progress=False,
    )
    work.table([work.tuning(tuning)])


def surrogates(work: Workspace) -> None:
    """What each stand-in for revenue promises, and what the plan that it leads to truly earns."""
    rows, kinds = [], work.pick(full=SURROGATES, quick=("rsm", "rsm-sequential"))
    for (case, problem), revenue in product(_cases(work), kinds):
        for solver, results in _solved(work, problem, revenue).items():
            # Under a surrogate, the bound is the true optimum.
            optimum, estimate = results[0].bound, np.mean([one.surrogate["estimate"] for one in results])
            profit = np.mean([one.objectives["profit"] for one in results])
            row = case | {"revenue": revenue, "solver": solver, "runs": len(results)}
            row |= {"feasible": sum(one.feasible for one in results), "estimate": estimate}
            row |= {"true_profit": profit, "true_optimum": optimum}
            row |= {"simulation_runs": results[0].surrogate.get("runs")}
            row |= {"estimate_error": percent_above(estimate, profit)}
            rows.append(row | {"profit_lost": -percent_above(profit, optimum)})
        work.table(rows)

    figure, shown = new_figure(height=5.6), list(map(_case_name, where(rows, solver="GA")))
    error, lost = figure.subplots(2, 1)
    bars(error, shown, "case", "estimate_error", "revenue", "The estimate above the plan's true profit, %")
    bars(lost, shown, "case", "profit_lost", "revenue", "True profit lost against the optimum, %")
    error.set_xlabel("")
    lost.set_xlabel("products and variance")
    legend(lost, *lost.get_legend_handles_labels())
    work.figure(figure)


PARTS = {part.__name__: part for part in (cases, degree, taguchi, surrogates)}
