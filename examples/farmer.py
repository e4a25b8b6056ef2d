"""The farmer's problem (Birge and Louveaux, 2011, section 1.1), with a Block per scenario.

A farmer divides 500 acres among three crops before the harvest is known, and afterwards buys or
sells to meet the cattle's needs. Run `python examples/farmer.py`, or
`pyomo solve --solver=ipcluster examples/farmer.py`.
"""

import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401  (registers the solver)

ACRES = 500
PLANTING_COST = {"wheat": 150, "corn": 230, "beets": 260}
MEAN_YIELD = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}
FEED = {"wheat": 200, "corn": 240, "beets": 0}
PURCHASE_PRICE = {"wheat": 238, "corn": 210}
SALE_PRICE = {"wheat": 170, "corn": 150, "beets": 36}
BEET_QUOTA, PRICE_OVER_QUOTA = 6000, 10
WEATHER = {"poor": 0.8, "average": 1.0, "good": 1.2}


def build(weather=WEATHER):
    """The model for equally likely scenarios, each a name and a factor on the mean yields."""
    model = pyo.ConcreteModel("farmer")
    model.crops = pyo.Set(initialize=list(PLANTING_COST))
    model.acres = pyo.Var(model.crops, within=pyo.NonNegativeReals)
    model.land = pyo.Constraint(expr=sum(model.acres.values()) <= ACRES)

    @model.Block(list(weather))
    def scenario(block, name):
        block.bought = pyo.Var(list(PURCHASE_PRICE), within=pyo.NonNegativeReals)
        block.sold = pyo.Var(model.crops, within=pyo.NonNegativeReals)
        block.sold["beets"].setub(BEET_QUOTA)
        block.over_quota = pyo.Var(within=pyo.NonNegativeReals)

        @block.Constraint(model.crops)
        def feed(block, crop):
            harvest = weather[name] * MEAN_YIELD[crop] * model.acres[crop]
            traded = -block.over_quota if crop == "beets" else block.bought[crop]
            return harvest + traded - block.sold[crop] >= FEED[crop]

        block.cost = pyo.Expression(
            expr=pyo.sum_product(PURCHASE_PRICE, block.bought)
            - pyo.sum_product(SALE_PRICE, block.sold)
            - PRICE_OVER_QUOTA * block.over_quota
        )

    model.cost = pyo.Objective(
        expr=pyo.sum_product(PLANTING_COST, model.acres)
        + sum(block.cost for block in model.scenario.values()) / len(weather)
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def pyomo_create_model(options=None, model_options=None):
    """What the `pyomo solve` command calls."""
    return build()


def main():
    model = build()
    results = pyo.SolverFactory("ipcluster").solve(model, tee=True)
    pyo.assert_optimal_termination(results)
    print(f"\nExpected profit: {-pyo.value(model.cost):,.0f}")
    for crop in model.crops:
        print(f"  {crop}: {model.acres[crop].value:.0f} acres")
    print(f"One more acre is worth {-model.dual[model.land]:.0f}")


if __name__ == "__main__":
    main()
