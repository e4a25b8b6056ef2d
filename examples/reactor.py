"""A batch reactor with uncertain kinetics, written with pyomo.dae.

A turns into B, which turns into waste. One temperature profile has to serve for all samples of the
Arrhenius constants, and the aim is the largest mean yield of B at the end of the batch.
"""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_cluster  # noqa: F401 (registers the solver)

FACTORS, ENERGIES = (4000.0, 620_000.0), (2500.0, 5000.0)
"""The two reactions' rates are factor * exp(-energy / temperature), per hour."""


def build_model(samples: int = 50, steps: int = 30, seed: int = 0) -> pyo.ConcreteModel:
    rng = np.random.default_rng(seed)
    factor = (FACTORS * np.exp(rng.normal(0, 0.1, (samples, 2)))).tolist()
    energy = (ENERGIES * (1 + rng.normal(0, 0.01, (samples, 2)))).tolist()

    m = pyo.ConcreteModel()
    m.samples, m.time = pyo.RangeSet(0, samples - 1), ContinuousSet(bounds=(0, 1))
    m.temperature = pyo.Var(m.time, bounds=(298, 398), initialize=340)
    m.a = pyo.Var(m.samples, m.time, bounds=(0, 1), initialize=0.5)
    m.b = pyo.Var(m.samples, m.time, bounds=(0, 1), initialize=0.5)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)

    def rate(s: int, reaction: int, t: float) -> pyo.Expression:
        return factor[s][reaction] * pyo.exp(-energy[s][reaction] / m.temperature[t])

    @m.Constraint(m.samples, m.time)
    def reactant(m, s, t):
        return m.da[s, t] == -rate(s, 0, t) * m.a[s, t] ** 2 if t else pyo.Constraint.Skip

    @m.Constraint(m.samples, m.time)
    def product(m, s, t):
        made, lost = rate(s, 0, t) * m.a[s, t] ** 2, rate(s, 1, t) * m.b[s, t]
        return m.db[s, t] == made - lost if t else pyo.Constraint.Skip

    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=steps)
    m.a[:, 0].fix(1.0)
    m.b[:, 0].fix(0.0)
    m.mean_yield = pyo.Objective(expr=sum(m.b[:, 1]) / samples, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build_model()
    pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(model))
    print(f"Mean yield: {model.mean_yield():.4f}")
    for t in list(model.time)[1::7]:
        print(f"Temperature after {60 * t:.0f} minutes: {model.temperature[t].value:.1f} K")
