"""The interior-point method under a real mpiexec."""

from tests.processes import checks_on_ranks


def launch(ranks, *checks, **environment):
    done = checks_on_ranks(ranks, "tests.methods.ipm.on_ranks", *checks, **environment)
    assert done.stdout.count("done") == ranks, done.stderr
    return done


def test_two_ranks_match_the_serial_result_and_fail_together():
    launch(2, "answers", "failures")


def test_three_ranks_do_so_too_and_each_reduces_and_dissects_its_own_scenarios():
    """The checks share a launch, since starting the ranks takes longer than most of them."""
    launch(3, "answers", "failures", "tests.presolve.on_ranks", "tests.structure.on_ranks")


def test_ranks_may_compile_at_once_into_an_empty_cache(tmp_path):
    assert "compiling" in launch(2, "first_compile", NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert "compiling" not in launch(2, "first_compile", NUMBA_CACHE_DIR=str(tmp_path)).stderr
