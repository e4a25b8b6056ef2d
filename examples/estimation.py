"""Estimate a batch reactor's kinetics from many experiments, with Pyomo's parmest.

A turns into B, and B into C, each at a rate that grows with the temperature. An experiment heats
the reactor along a ramp, and measures A and B ten times. parmest needs pandas.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.parmest.experiment import Experiment
from pyomo.contrib.parmest.parmest import Estimator
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

import pyomo_cluster

TRUE = {"k1": 3.0, "k2": 1.0, "E1": 4.0, "E2": 6.0}
"""The rates at 350 K, and the activation temperatures in thousands of kelvins."""

TIMES, NOISE = [k / 10 for k in range(1, 11)], 0.01


def rates(theta, temperature, a, b, exp):
    """Those of the two reactions."""
    warmth = 1000 * (1 / 350 - 1 / temperature)
    first = theta["k1"] * exp(theta["E1"] * warmth) * a**2
    return first, theta["k2"] * exp(theta["E2"] * warmth) * b


class Batch(Experiment):
    """One run, with measurements that are simulated from the true kinetics."""

    def __init__(self, rng):
        self.charge, self.cold, self.rise = rng.uniform([0.5, 320, 0], [2, 350, 30]).tolist()
        self.measured = self.simulated(TRUE) + rng.normal(0, NOISE, (2, len(TIMES)))

    def simulated(self, theta):
        """A and B at the times of the measurements."""

        def change(t, state):
            first, second = rates(theta, self.cold + self.rise * t, *state, np.exp)
            return -first, first - second

        return solve_ivp(change, (0, 1), [self.charge, 0], t_eval=TIMES, rtol=1e-8, atol=1e-10).y

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.k1, m.k2, m.E1, m.E2 = (pyo.Var(bounds=(0.1, 20), initialize=2) for _ in TRUE)
        theta = {name: m.component(name) for name in TRUE}
        m.t = ContinuousSet(bounds=(0, 1), initialize=TIMES)
        m.a, m.b = (pyo.Var(m.t, bounds=(0, None), initialize=0.5) for _ in range(2))
        m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)

        def balance(m, t, species):
            first, second = rates(theta, self.cold + self.rise * t, m.a[t], m.b[t], pyo.exp)
            return m.da[t] == -first if species == "a" else m.db[t] == first - second

        m.balance = pyo.Constraint(m.t, ["a", "b"], rule=balance)
        m.a[0].fix(self.charge)
        m.b[0].fix(0)
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10, ncp=3)

        outputs = [state[t] for state in (m.a, m.b) for t in TIMES]
        m.experiment_outputs, m.measurement_error = pyo.Suffix(), pyo.Suffix()
        m.experiment_outputs.update(zip(outputs, self.measured.ravel().tolist(), strict=True))
        m.measurement_error.update((output, NOISE) for output in outputs)
        m.unknown_parameters = pyo.Suffix()
        m.unknown_parameters.update((each, pyo.ComponentUID(each)) for each in theta.values())
        for each in theta.values():
            each.fix()
        return m


def build_estimator(count, seed=0):
    rng = np.random.default_rng(seed)
    return Estimator([Batch(rng) for _ in range(count)], obj_function="SSE")


if __name__ == "__main__":
    estimator = build_estimator(8)
    with pyomo_cluster.register_as("ipopt"):
        _, estimates = estimator.theta_est()
        covariance = estimator.cov_est()
    for name, value in TRUE.items():
        error = covariance.loc[name, name] ** 0.5
        print(f"Estimate of {name}: {estimates[name]:.2f}, where the truth is {value:g}")
        print(f"  standard error of {name}: {error:.2f}")
