"""Run a study's jobs as tasks of Ray's."""

import os
from collections.abc import Mapping
from typing import Any

from simstudy.errors import InputError
from simstudy.study.execution.jobs import Jobs


def launch(jobs: Jobs, init: Mapping[str, Any], remote: Mapping[str, Any]) -> list[object]:
    """Wait for all the jobs, and return the errors of those that failed. A Ray that this starts has no dashboard."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    is_ours = not ray.is_initialized()
    if is_ours:
        ray.init(**{"include_dashboard": False, **init})
    try:
        options = {"num_cpus": jobs.workers, **remote}
        has_autoscaler = bool(init.get("address") or os.environ.get("RAY_ADDRESS"))  # for all that we can tell
        most_cpus = max(node["Resources"].get("CPU", 0) for node in ray.nodes())
        if options["num_cpus"] > most_cpus and not has_autoscaler:
            raise InputError(
                f"each job asks for {options['num_cpus']} CPUs, and Ray has {most_cpus:g}. Lower workers=."
            )
        do = ray.remote(**options)(_do)
        errors: list[object] = []
        for job in [do.remote(jobs, number) for number in range(jobs.count)]:
            try:
                ray.get(job)
            except ray.exceptions.RayError as error:
                errors.append(getattr(error, "cause", error))
        return errors
    finally:
        if is_ours:
            ray.shutdown()  # which also ends the jobs of a sweep that was interrupted


def _do(jobs: Jobs, number: int) -> None:
    jobs.do(number)
