"""Every rule finds work in the untidy problems, and like scenarios stay alike under the rules."""

import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.run import Run
from pyomo_cluster.presolve import rules
from pyomo_cluster.presolve.model import Model
from pyomo_cluster.presolve.reduction import presolve as reduced
from pyomo_cluster.support.ranks import Ranks
from tests.presolve.untidy import SEEDS, assert_kkt, untidy


def smaller(problem):
    return reduced(problem, Run(Options(), Ranks())).problem


def test_the_untidy_problems_give_every_rule_work(monkeypatch):
    used, change, folder = Counter(), Model.change, Path(rules.__file__).parent

    def counted(*arguments, **changes):
        files = (Path(frame.f_code.co_filename) for frame, _ in traceback.walk_stack(None))
        used.update([file.stem for file in files if file.parent == folder][:1])
        change(*arguments, **changes)

    monkeypatch.setattr(Model, "change", counted)
    for seed in SEEDS:
        smaller(untidy(seed))
    files = {path.stem for path in folder.glob("[!_]*.py")}
    assert {rule for rule, count in used.items() if count >= 3} == files


def test_like_scenarios_stay_one_group_though_a_rule_holds_in_only_some():
    available = np.array([[0.0], [4.0], [0.0], [9.0]])
    group = ScenarioGroup(
        np.full(4, 0.25),
        technology=[[0.0], [1.0], [0.0]],
        recourse=[[1.0, 1.0, 0.0], [1.0, 2.0, 1.0], [0.0, 0.0, 2.0]],
        cost=[1.0, 1.5, 9.0],
        row_lower=[-np.inf, 10.0, -np.inf],
        row_upper=np.c_[available, np.full(4, np.inf), [2.0, 4.0, 6.0, 8.0]],
    )
    problem = TwoStageProblem(FirstStage([5.0]), [group])
    (left,) = smaller(problem).groups
    assert (left.n_scenarios, left.n_columns, left.n_rows) == (4, 3, 2) and left.recourse.shared
    np.testing.assert_array_equal(left.upper[:, 0], [0.0, np.inf, 0.0, np.inf])
    np.testing.assert_array_equal(left.upper[:, 2], [1.0, 2.0, 3.0, 4.0])
    assert_kkt(problem, solve(problem))
