"""Find the value of a setting, such as the sample size, at which a metric reaches a target.

SETTING=LOW:HIGH gives the range to search, and METRIC=TARGET gives the goal. The metric must rise or fall steadily
with the setting. The other keys are those of `simstudy run`. If the scenario has several estimands, choose one with
estimand=NAME.

Each method gets an answer with a 95% interval, for each combination of the other settings. The answers go to solve.csv
in outputs/solve (or out=), with a figure for each. Running the same command again resumes the search.

The exit status is 1 if a fit failed, if the target is not reached within the range, or if --max-fits ran out.
"""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simstudy._utils.terminal import say, showing_progress
from simstudy.cli.run import CONFIG_DIR_HELP, CONFIG_NAME_HELP, chosen_configs, resumable
from simstudy.errors import InputError, listing

EXAMPLES = """\
examples:
  simstudy solve n=100:5000 power=0.8 'methods=[joint_alkf]'
  simstudy solve amplitude=0.5:8 power=0.9 scenario.n=500,1000 'methods=[joint_alkf,global_kf]' out=outputs/amplitudes"""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
RANGE = re.compile(rf"([\w.]+)=({_NUMBER}):({_NUMBER})")
_NUMERIC = re.compile(rf"([\w.]+)=({_NUMBER})")
CHOSEN_BY_THE_SEARCH = ("replicates", "target_mcse", "max_replicates")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="*", metavar="KEY=VALUE", help="the range, the target, and any keys of `simstudy run`"
    )
    parser.add_argument(
        "--precision",
        type=float,
        metavar="P",
        help="the half-width to aim for in the interval, as a fraction of the answer (default: 0.1)",
    )
    parser.add_argument(
        "--max-fits", type=int, metavar="N", help="the largest number of fits to run for each answer (default: 5000)"
    )
    parser.add_argument("-cd", "--config-dir", type=Path, metavar="DIR", help=CONFIG_DIR_HELP)
    parser.add_argument("-cn", "--config-name", metavar="NAME", help=CONFIG_NAME_HELP)


def execute(arguments: Namespace) -> int:
    from dataclasses import fields, replace

    from simstudy.cli.hydra.session import Config
    from simstudy.cli.hydra.sweep import compose_sweep
    from simstudy.performance.search import MAX_FITS, PRECISION
    from simstudy.solving.question import Question, solve_each
    from simstudy.solving.solution import solutions
    from simstudy.study.api import Study
    from simstudy.study.results.publishing import publish_if_changed
    from simstudy.study.results.summaries import record_summaries

    span, goal, words = _read(arguments.words, [field.name for field in fields(Config)])
    estimands = [word.removeprefix("estimand=") for word in words if word.startswith("estimand=")]
    words = [word for word in words if not word.startswith("estimand=")]
    setting = span[1] if span[1] == "alpha" or "." in span[1] else f"scenario.{span[1]}"
    if any(word.lstrip("+").startswith(f"{setting}=") for word in words):
        raise InputError(f"{setting} is to be solved for, so it cannot be given a value")
    question = Question(
        span[1],
        (typed_number(span[2]), typed_number(span[3])),
        goal[1],
        float(goal[2]),
        PRECISION if arguments.precision is None else arguments.precision,
        MAX_FITS if arguments.max_fits is None else arguments.max_fits,
        estimands[-1] if estimands else None,
    )
    configs = chosen_configs(arguments)
    sweep = compose_sweep([*words, f"{setting}={span[2]}"], configs)
    out = sweep.points[0]["out"] or "outputs/solve"

    def points_at(value: float) -> list[dict[str, Any]]:
        points = compose_sweep([*words, f"{setting}={value}"], configs).points
        return [point | {"out": out, "target_mcse": None} for point in points]

    def run_of(points: list[Any]) -> Any:
        return replace(sweep, points=points).runs(arguments.command)[0]

    first = run_of(points_at(question.between[0]))
    with resumable(first, arguments.command), showing_progress():
        solved = solve_each(question, points_at, run_of, say)
        record_summaries(first.store, first.summaries)
        published = publish_if_changed(first.store)
        found = solutions(question, solved, Study(first.store))
    print(*found, sep="\n")
    print(f"solve.csv, the figures and the study are in {out}")
    for note in [*published.notes, *published.of_files]:
        say(note)
    return 1 if published.failed or any(solution.outcome != "found" for solution in found) else 0


def _read(words: Sequence[str], keys: Sequence[str]) -> tuple[re.Match[str], re.Match[str], list[str]]:
    """The word with the range, that with the target, and the others."""
    spans = [match for word in words if (match := RANGE.fullmatch(word))]
    if len(spans) != 1:
        raise InputError("give one setting with its range, as in n=100:5000")
    numeric = [match for word in words if (match := _NUMERIC.fullmatch(word))]
    for match in numeric:
        if match[1] in CHOSEN_BY_THE_SEARCH:
            raise InputError(
                f"solve chooses its own replicates, so give --precision or --max-fits in place of {match[1]}"
            )
    goals = [match for match in numeric if match[1].partition(".")[0] not in (*keys, "hydra")]
    if len(goals) != 1:
        given = f", not {listing(goal[1] for goal in goals)}. A setting is written scenario.KEY." if goals else ""
        raise InputError(f"give one metric with its target, as in power=0.8{given}")
    return spans[0], goals[0], [word for word in words if word not in (spans[0][0], goals[0][0])]


def typed_number(text: str) -> float:
    return int(text) if text.lstrip("+-").isdigit() else float(text)
