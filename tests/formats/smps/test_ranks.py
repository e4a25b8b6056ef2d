"""Reading under MPI. The ranks run this file as a script."""

import sys
from pathlib import Path

import numpy as np
import pytest

from pyomo_cluster import read_smps
from pyomo_cluster.errors import InputError
from tests.formats.smps.decks import EXAMPLE, RandomProgram, write_deck
from tests.processes import checks_on_ranks


def by_scenario(problem):
    """Each scenario's numbers, by its name."""
    return {
        problem.names.scenario(g, s): np.concatenate(
            [
                group.probability[s : s + 1],
                *(v[s % len(v)] for v in (group.cost, group.lower, group.upper, group.row_upper)),
                *(m.matrix(s).toarray().ravel() for m in (group.technology, group.recourse)),
            ]
        ).tolist()
        for g, group in enumerate(problem.groups)
        for s in range(group.n_scenarios)
    }


def check_on_every_rank(folder):
    from mpi4py.MPI import COMM_WORLD as comm

    cases = [(EXAMPLE, size) for size in (None, 1, 100)]
    cases += [(folder / kind, size) for kind in ("independent", "listed") for size in (None, 11)]
    for core, size in [*cases, (folder / "independent", (5, 3))]:
        parts = comm.allgather(by_scenario(read_smps(core, scenarios=size, seed=7, comm=comm)))
        whole = by_scenario(read_smps(core, scenarios=size, seed=7))
        assert {name: data for part in parts for name, data in part.items()} == whole
        assert sum(map(len, parts)) == len(whole)
        assert max(map(len, parts)) <= len(whole) // comm.size + 2
    with pytest.raises(InputError, match="cannot read absent.cor"):
        read_smps("absent.cor" if comm.rank == 1 else EXAMPLE, comm=comm)
    print("checked", flush=True)


def test_ranks_hold_disjoint_shares_of_the_serial_problem(tmp_path):
    program = RandomProgram(5, 3, quadratic=False)
    for kind in ("independent", "listed"):
        (tmp_path / kind).mkdir()
        write_deck(tmp_path / kind, program.texts(getattr(program, kind)()[0], explicit=False))
    run = checks_on_ranks(3, "tests.formats.smps.test_ranks", tmp_path)
    assert run.stdout.count("checked") == 3


if __name__ == "__main__":
    check_on_every_rank(Path(sys.argv[1]))
