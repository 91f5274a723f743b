"""Methods with one random stream share their screening, and nothing shows it but the time that a study takes."""

import warnings

import pytest
from numpy.random import default_rng

from simstudy._utils.sharing import once, sharing
from simstudy.cli.hydra.sweep import compose_sweep
from simstudy.methods.knockoff import learners
from simstudy.study.execution.clock import Stopwatch
from simstudy.study.execution.replicate import Task, run_task

SMALL = ["study=genetic_amplitude", "scenario.n=300", "scenario.snps=600", "scenario.amplitude=30"]


def test_only_the_same_view_is_shared_and_each_method_gets_what_it_would_alone(monkeypatch):
    others = ["joint_alkf", "naive_lkf", "split_lkf"]
    words = [f"methods=[alkf,uw_alkf,{','.join(others)}]", *(f"method.{name}._seed_as_=alkf" for name in others)]
    setups = compose_sweep([*SMALL, *words]).plan().setups
    fits = []
    fit_blocks = learners.fit_blocks
    monkeypatch.setattr(
        learners, "fit_blocks", lambda *given, **options: fits.append(1) or fit_blocks(*given, **options)
    )

    alone = [run_task(Task((setup,), 0))[0].result for setup in setups]
    assert len(fits) == 10  # a screening and an interaction lasso for each
    together = [fit.result for fit in run_task(Task(setups, 0))]
    assert len(fits) == 10 + 9
    assert together == alone


def test_a_shared_step_moves_the_generator_warns_and_costs_as_if_it_had_run():
    steps, calls = {}, []

    def method(seed):
        rng, watch = default_rng(seed), Stopwatch()

        def work():
            calls.append(seed)
            watch.seconds += 100
            warnings.warn("it did not converge", stacklevel=1)
            return rng.random()

        with sharing(steps, watch), pytest.warns(UserWarning, match="did not converge"):
            return once("step", rng, work), rng.random(), watch.seconds

    assert method(0) == method(0) == (*default_rng(0).random(2), 100)
    assert method(1) == (*default_rng(1).random(2), 100)
    assert calls == [0, 1]
