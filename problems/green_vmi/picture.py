"""A plan as a picture: what each buyer is sold, and how each of its orders is split."""

from typing import TYPE_CHECKING

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.report import figures

from .view import terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(figure: "Figure", plan: Plan, instance: Instance) -> None:
    data, buyers = instance.data, terms(plan, instance)
    rows, height = np.arange(instance.size("buyer")), figures.rows_height(instance.size("buyer"))
    figure.set_figheight(1.3 + height)
    selling, pricing, ordering = figure.subplots(1, 3, width_ratios=(3, 2, 2))
    sales, stock = buyers["sales"], buyers["peak stock"]

    figures.bars(selling, rows, 0, sales, 0.45, color=figures.BLUE, label="sales")
    reach = 2 * max(sales.max(), data.min_sales.max())
    figures.ranges(selling, rows, data.min_sales, data.max_sales, reach, 0.85, label="allowed sales")
    figures.title(selling, "Sales")
    figures.bars(pricing, rows, 0, buyers["price"], color=figures.GREY)
    figures.title(pricing, "Price")
    figures.bars(ordering, rows, 0, stock, color=figures.GREEN, label="goes to stock")
    if buyers["backorder"].any():
        figures.bars(
            ordering, rows, stock, buyers["order size"], color=figures.ORANGE, label="fills backorders"
        )
    figures.title(ordering, "Each order")
    figures.label_rows([selling, pricing, ordering], figures.members(instance, "buyer"))
    figures.legend(selling)
