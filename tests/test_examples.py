"""The examples print the right figures, and the notebook runs.

`make oldest` runs `test_example`, so its references may use no extra.
"""

import re
import runpy
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import least_squares, minimize

from pyomo_cluster.studies.market import build_market, generate_grid, market_model, settle_model
from tests.reference import ROOT


def by_highs(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return model


def ac_dispatch(_):
    """From Ipopt's own program with AMPL's derivatives, through `SolverFactory("ipopt")`."""
    prices = {"bus 1": 24.03689, "bus 2": 39.92753, "bus 3": 34.72390, "bus 4": 31.07770}
    return {"Expected cost": 8981.47185, "unit 1": 301.82408, "unit 2": 81.04807} | prices


def estimation(example):
    """By shooting, with SciPy's integrator and its least squares."""
    batches = example["build_estimator"](8).exp_list

    def misses(values):
        theta = dict(zip(example["TRUE"], values, strict=True))
        return np.ravel([each.simulated(theta) - each.measured for each in batches])

    found = least_squares(misses, [*example["TRUE"].values()], diff_step=1e-5)
    errors = example["NOISE"] * np.diag(np.linalg.inv(found.jac.T @ found.jac)) ** 0.5
    labels = [f"{what} of {name}" for what in ("Estimate", "error") for name in example["TRUE"]]
    return dict(zip(labels, np.r_[found.x, errors], strict=True))


def farmer(_):
    """Birge and Louveaux's plan. More land would grow wheat, which sells at 170 * 2.5 - 150."""
    plan = {"wheat": 170, "corn": 80, "beets": 250}
    return {"Expected profit": 108_390, "One more acre is worth": 170 * 2.5 - 150} | plan


def market(_):
    offers = build_market(generate_grid(120), scenarios=64)
    model = by_highs(market_model(offers))
    clearing, prices = settle_model(offers, model), [model.dual[r] for r in model.balance.values()]
    return {
        "Expected cost": model.cost(),
        "Operator's expected surplus": clearing.expected_surplus,
        "Expected curtailment": clearing.expected(clearing.curtailment).sum(),
        "Forward prices": min(prices),
        " to": max(prices),
    }


def network_expansion(example):
    model = by_highs(example["build_model"]())
    expansions = (*model.new_generation.values(), *model.new_branch.values())
    return {"Expected cost": model.cost()} | {v.name: v.value for v in expansions if v.value > 0.01}


def newsvendor(example):
    demand = example["demands"](100_000)
    order = np.quantile(demand, 1 - example["COST"] / example["PRICE"])
    return {"Order": order, "sell": np.minimum(demand, order).mean(), "The quantile is": order}


def reactor(example):
    """Each implicit Euler step has a closed form, which leaves only the temperatures to find."""
    rng, steps = np.random.default_rng(0), 30
    factor = example["FACTORS"] * np.exp(rng.normal(0, 0.1, (50, 2)))
    energy = example["ENERGIES"] * (1 + rng.normal(0, 0.01, (50, 2)))

    def loss(temperatures):
        a, b = 1.0, 0.0
        for temperature in temperatures:
            made, lost = (factor * np.exp(-energy / temperature)).T / steps
            a = 2 * a / (1 + np.sqrt(1 + 4 * made * a))
            b = (b + made * a**2) / (1 + lost)
        return -1e6 * b.mean()

    best = minimize(loss, np.full(steps, 340.0), bounds=[(298, 398)] * steps, tol=1e-12)
    profile = {f"after {2 * (k + 1)} minutes": best.x[k] for k in range(0, steps, 7)}
    return {"Mean yield": -best.fun / 1e6} | profile


def unit_commitment(example):
    return {"Expected cost": by_highs(example["build_model"]()).cost()}


REFERENCES = {
    f"{reference.__name__}.py": reference
    for reference in (
        *(ac_dispatch, estimation, farmer, market, network_expansion),
        *(newsvendor, reactor, unit_commitment),
    )
}
"""For each example, the figures that it must print, by the words that stand before them."""


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_example(name, tmp_path, monkeypatch, capsys):
    if name == "estimation.py":
        pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    example = runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    output = capsys.readouterr().out
    for words, expected in REFERENCES[name](example).items():
        figure = re.findall(rf"{re.escape(words)}:? +(-?\d[\d,]*(?:\.\d+)?)", output)[-1]
        last_digit = 10.0 ** -len(figure.partition(".")[2])
        assert float(figure.replace(",", "")) == pytest.approx(expected, abs=0.6 * last_digit), (
            words
        )


def test_the_notebook_shows_tables_pictures_and_progress(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    impatient = "from pyomo_cluster.support import progress; progress.PATIENCE = 0"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(impatient))
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    messages, process = [], client.process_message
    client.process_message = lambda message, *rest: (
        messages.append(message),
        process(message, *rest),
    )[1]
    client.execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.data for output in outputs if output.output_type == "execute_result"]
    assert all("text/html" in data or "image/png" in data for data in shown)
    assert sum("image/png" in data for data in shown) == 3 and len(shown) >= 8
    assert not any("Warning" in output.get("text", "") for output in outputs)
    lines = [message["content"].get("data", {}).get("text/plain", "") for message in messages]
    assert any(line.startswith("ipcluster, ") for line in lines)
    assert not any("ipcluster, " in str(output) for output in outputs), "the line stayed"
