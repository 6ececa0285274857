"""A user's own problem in files, with an optimum that is found here by trying every plan."""

import itertools
from pathlib import Path

SHOP = """\
from pathlib import Path

import numpy as np
from prices import MARGIN

import jaxopt_sc as sc

SPACE = float(Path(__file__).with_name("space.txt").read_text())
variables = {"order": sc.Integer(0, 4, shape=3)}
profit = sc.maximize(lambda plan: np.array(MARGIN) @ plan["order"])
rules = {"space": sc.at_most(lambda plan: plan["order"] @ np.array([1, 2, 4]) / SPACE, 1)}
problem = sc.Problem(variables, {"profit": profit}, rules)


def trade_off():
    return sc.Problem(variables, {"profit": profit, "units": sc.minimize(lambda p: p["order"].sum())}, rules)


if __name__ == "__main__":
    raise SystemExit("the main block ran")
"""


def write_shop(folder, margin=(3, 5, 9), space=9):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    (folder / "shop.py").write_text(SHOP)
    (folder / "prices.py").write_text(f"MARGIN = {list(margin)}\n")
    (folder / "space.txt").write_text(str(space))
    return folder / "shop.py"


def best_profit(margin=(3, 5, 9), space=9, units=12):
    return max(
        margin[0] * a + margin[1] * b + margin[2] * c
        for a, b, c in itertools.product(range(5), repeat=3)
        if a + 2 * b + 4 * c <= space and a + b + c <= units
    )
