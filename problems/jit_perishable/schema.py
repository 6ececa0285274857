"""The data and the plan of the just-in-time chain for perishables."""

from functools import partial

from jaxopt_sc.core.schema import NO_LANE, NO_LIMIT, Option, Parameter, PlanField, Schema

INBOUND = ("plant", "dc", "product", "mode", "period")
OUTBOUND = ("dc", "retailer", "product", "mode", "period")
AT_PLANT = ("plant", "product", "period")
AT_DC = ("dc", "product", "period")
AT_RETAILER = ("retailer", "product", "period")
FLOWS = ("inbound", "outbound")
SITES = ("plant_open", "dc_open")

_A_UNIT, _A_PERIOD = "money a unit", "money a unit and period"
_limit = partial(Parameter, null=NO_LIMIT)
_opening = partial(Parameter, default=0, unit="units", added=True)

SCHEMA = Schema(
    name="jit-perishable",
    summary="Which plants and distribution centres run in each period, and what perishable goods move",
    sets=("plant", "dc", "retailer", "product", "mode", "period"),
    ordered=("period",),
    options=(
        Option(
            "variant",
            "fresh",
            "what becomes of goods that sell late: there are none, they spoil, or they are marked down",
            choices=("fresh", "spoilage", "markdown"),
        ),
    ),
    parameters=(
        Parameter(
            "inbound_cost",
            INBOUND,
            "cost of moving a unit from a plant to a DC",
            null=NO_LANE,
            unit=_A_UNIT,
            ends=("plant", "dc"),
        ),
        Parameter(
            "outbound_cost",
            OUTBOUND,
            "cost of moving a unit from a DC to a retailer",
            null=NO_LANE,
            unit=_A_UNIT,
            ends=("dc", "retailer"),
        ),
        Parameter(
            "plant_fixed_cost", ("plant", "period"), "cost of running a plant for a period", unit="money"
        ),
        _limit("plant_time", ("plant", "period"), "production time that an open plant has", unit="time"),
        Parameter("dc_fixed_cost", ("dc", "period"), "cost of running a DC for a period", unit="money"),
        _limit("dc_volume", ("dc", "period"), "volume that an open DC can receive", unit="volume"),
        Parameter("production_cost", AT_PLANT, "cost of making a unit", unit=_A_UNIT),
        Parameter("production_time", AT_PLANT, "time taken to make a unit", unit="time a unit"),
        Parameter(
            "holding_cost", AT_DC, "cost of a unit left at a DC at the end of a period", unit=_A_PERIOD
        ),
        _limit("dc_stock_limit", AT_DC, "most units that a DC may hold", unit="units"),
        Parameter("demand", AT_RETAILER, "units that a retailer sells", unit="units"),
        _limit("retailer_stock_limit", AT_RETAILER, "most units that a retailer may hold", unit="units"),
        _limit("backlog_limit", AT_RETAILER, "most units that a retailer may be owed", unit="units"),
        Parameter("earliness_cost", AT_RETAILER, "cost of a unit delivered a period early", unit=_A_PERIOD),
        Parameter("tardiness_cost", AT_RETAILER, "cost of a unit delivered a period late", unit=_A_PERIOD),
        _limit(
            "retailer_volume", ("retailer", "period"), "volume that a retailer can receive", unit="volume"
        ),
        Parameter("unit_volume", ("product", "period"), "volume of a unit", unit="volume a unit"),
        _limit(
            "inbound_volume",
            ("plant", "mode", "period"),
            "volume that can leave a plant by a mode",
            unit="volume",
        ),
        _limit(
            "outbound_volume", ("dc", "mode", "period"), "volume that can leave a DC by a mode", unit="volume"
        ),
        _limit("shelf_life", ("product",), "periods for which a product keeps", whole=True, unit="periods"),
        Parameter(
            "late_share",
            ("product",),
            "share of production that sells late, under spoilage and markdown",
            high=1,
            below=True,
            default=0.1,
            unit="share",
        ),
        _limit("max_plants", (), "most plants open in a period", whole=True, unit="plants"),
        _limit("max_dcs", (), "most DCs open in a period", whole=True, unit="DCs"),
        Parameter(
            "markdown_periods",
            (),
            "last periods of a product's life, in which it is marked down",
            whole=True,
            not_above="shelf_life",
            unit="periods",
        ),
        Parameter("spoilage_cost", (), "cost of throwing a unit away", unit=_A_UNIT),
        Parameter(
            "markdown_cost",
            (),
            "discount on a unit that sells late, or for each period that it is old",
            unit=_A_UNIT,
        ),
        _opening("initial_dc_stock", ("dc", "product"), "stock at a DC before the first period"),
        _opening(
            "initial_retailer_stock", ("retailer", "product"), "stock at a retailer before the first period"
        ),
    ),
    plan=(
        PlanField("inbound", INBOUND, "units made at a plant and sent to a DC"),
        PlanField("outbound", OUTBOUND, "units sent from a DC to a retailer"),
        PlanField("plant_open", ("plant", "period"), "1 if the plant runs", whole=True, high=1),
        PlanField("dc_open", ("dc", "period"), "1 if the DC runs", whole=True, high=1),
    ),
)
