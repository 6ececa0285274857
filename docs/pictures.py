"""Draws the manual's pictures into docs/images: `python -m docs.pictures`, from the project's root."""

import io
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import jax.numpy as jnp
import numpy as np
from PIL import Image

import jaxopt_sc as sc
from jaxopt_sc.report.figures import png
from tests import tutorial

IMAGES = Path(__file__).resolve().parent / "images"


def keep(name, figure):
    """With few colours, which keeps the files small."""
    picture = Image.open(io.BytesIO(png(figure, 100))).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGES / f"{name}.png", optimize=True)


def of_the_tutorial():
    with TemporaryDirectory() as folder, chdir(folder):
        steps = tutorial.follow()
        next(steps)  # as far as the first answer
        shop = sc.load("shop.xlsx")
        keep("tutorial-plan", sc.Result.load("week-1/result.json").plot(problem=shop))
        keep("tutorial-sweep", sc.sweep(shop, budget=list(range(1200, 2701, 300))).plot())


def of_the_network():
    problem = sc.load("channel-8")
    keep("network", sc.solve(problem, "exact").plot())
    instance, random = sc.load("channel-5").instance, np.random.default_rng(3)
    data = {
        name: one for name, one in instance.parameters.items() if not name.endswith("_cost") or one.ndim < 2
    }
    data |= {f"{name}_per_distance": 0.1 for name in instance.parameters.keys() - data.keys()}
    for name in instance.sets:
        data[f"{name}_latitude"] = random.uniform(51, 53, instance.size(name))
        data[f"{name}_longitude"] = random.uniform(4, 11, instance.size(name))
    keep("map", sc.solve(sc.build("dual-channel", sets=instance.sets, data=data), "exact").plot())


def of_the_searches():
    keep("front", sc.front(sc.load("vmi-5"), sc.NSGA2(population=100), generations=200).plot())
    bowl = sc.Problem(
        {"x": sc.Real(-5, 5, shape=6)}, {"cost": sc.minimize(lambda plan: jnp.sum(plan["x"] ** 2))}
    )
    start = sc.DE(population=20, strategy="rand", scale=1.5)
    factors = {"scale": [0.5, 1.0, 1.5], "crossover_rate": [0.1, 0.5, 0.9]}
    keep("effects", sc.tune(bowl, start, factors=factors, repeats=1, confirmations=9).plot())


if __name__ == "__main__":
    of_the_tutorial()
    of_the_network()
    of_the_searches()
