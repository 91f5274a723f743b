"""Search ranges of settings for a cell in which a method exceeds its target FDR, is miscalibrated, or crashes.

Say what to search with one word for each setting:
  SETTING=LOW:HIGH    search this range
  SETTING=A,B         try these choices
  SETTING=VALUE       keep the setting fixed

With no range and no choices, a built-in set of hard cases of the scenario `regression` is searched. The other keys are
those of `simstudy run`. The defaults are scenario=regression, methods=[joint_alkf] and out=outputs/stress.

Each method gets a separate search. The folder gets stress.csv, with a row for each cell, and a figure for each method.
Run the same command again to resume. The exit status is 1 if a method is refuted or a fit crashed.
"""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simstudy._utils.terminal import say, showing_progress
from simstudy.cli.run import CONFIG_DIR_HELP, CONFIG_NAME_HELP, chosen_configs, resumable
from simstudy.cli.solve import CHOSEN_BY_THE_SEARCH, RANGE, typed_number
from simstudy.errors import InputError

EXAMPLES = """\
examples:
  simstudy stress n=60:500 correlation=0:0.9 noise=normal,t3 'methods=[ols_bh]'
  simstudy stress 'methods=[global_kf]' --max-fits 1000 out=outputs/hard_cases"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="*",
        metavar="KEY=VALUE",
        help="a range, choices or a value for a setting, or a key of `simstudy run`",
    )
    parser.add_argument(
        "--max-fits", type=int, metavar="N", help="the largest number of fits for each method (default: 3000)"
    )
    parser.add_argument("-cd", "--config-dir", type=Path, metavar="DIR", help=CONFIG_DIR_HELP)
    parser.add_argument("-cn", "--config-name", metavar="NAME", help=CONFIG_NAME_HELP)


def execute(arguments: Namespace) -> int:
    from dataclasses import fields, replace
    from functools import partial

    from simstudy.cli.hydra.internals import as_typed
    from simstudy.cli.hydra.session import Config
    from simstudy.cli.hydra.sweep import compose_sweep
    from simstudy.performance.counterexamples import MAX_FITS
    from simstudy.stressing.finding import Finding, write_findings
    from simstudy.stressing.fitting import BoxStudy
    from simstudy.stressing.settings import HARD_CASES, box_axes, check_hard_cases
    from simstudy.study.api import Study
    from simstudy.study.execution.workers import keeping_workers

    ranges, words = _read(arguments.words, [field.name for field in fields(Config)])
    if not arguments.config_name and "study" not in map(_key, words):
        words.insert(0, "study=stress")
    configs = chosen_configs(arguments)
    given = compose_sweep([*words, *(f"{key}={ends[0]}" for key, ends in ranges.items())], configs)
    box: dict[str, Any] = {**ranges, **given.grid}
    if box.keys() & {"scenario", "methods"} or given.points[0]["cells"]:
        raise InputError("stress takes one scenario, one list of methods, and ranges or choices in place of cells")
    if not box:
        check_hard_cases(given.points[0])
        hard_cases = {f"scenario.{name}": values for name, values in HARD_CASES.items()}
        box = {key: values for key, values in hard_cases.items() if key not in map(_key, words)}
    words = [word for word in words if _key(word) not in box]
    sweep = compose_sweep(words, configs)
    out = sweep.points[0]["out"] or "outputs/stress"

    def points_at(method: str, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        cells = as_typed([{key: [value] for key, value in row.items()} for row in rows])
        points = compose_sweep([*words, f"cells={cells}"], configs).points
        return [each | {"method": {method: each["method"][method]}, "out": out, "target_mcse": None} for each in points]

    def run_of(points: list[Any]) -> Any:
        return replace(sweep, points=points).runs(arguments.command)[0]

    def rerun(method: str, settings: Mapping[str, Any], replicates: range) -> str:
        cell = [f"{key}={as_typed(value)}" for key, value in settings.items()]
        kept = [word for word in words if _key(word) not in ("methods", "out") and _is_for(_key(word), method)]
        flags = {"--config-dir": arguments.config_dir, "--config-name": arguments.config_name}
        chosen = [f"methods=[{method}]", f"first_replicate={replicates.start}", f"replicates={len(replicates)}"]
        given_flags = [f"{flag}={value}" for flag, value in flags.items() if value]
        folder = as_typed(f"{Path(out)}_{method}")
        return shlex.join(["simstudy", "run", *given_flags, *kept, *cell, *chosen, f"out={folder}"])

    fitted = []
    for method in sweep.points[0]["method"]:
        axes = box_axes({key: box[key] for key in box if _is_for(key, method)}, sweep.points[0])
        fitted.append(BoxStudy(axes, partial(points_at, method), run_of, say))
    first = run_of([given.points[0] | {"out": out}])
    with resumable(first, arguments.command), showing_progress(), keeping_workers():
        searches = [each.search(MAX_FITS if arguments.max_fits is None else arguments.max_fits) for each in fitted]
        study = Study(first.store)
        findings = [
            Finding(each, search, study, {}, partial(rerun, each.method))
            for each, search in zip(fitted, searches, strict=True)
        ]
        notes = write_findings(findings, study)
    print(*findings, sep="\n\n")
    print(f"stress.csv, the figures and the fits are in {out}")
    for note in [*notes, *study.notes]:
        say(note)
    return int(any(finding.refuted for finding in findings))


def _read(typed: Sequence[str], keys: Sequence[str]) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """The ranges, and the other words. A key that is not the study's is the scenario's."""
    ranges, words = {}, []
    for word in typed:
        key = _key(word)
        if key in (*CHOSEN_BY_THE_SEARCH, "first_replicate"):
            raise InputError(f"stress chooses its own replicates, so give --max-fits in place of {key}")
        is_bare = "=" in word and key.isidentifier() and key not in (*keys, "study")
        whole_word = word.replace(key, f"scenario.{key}", 1) if is_bare else word
        if match := RANGE.fullmatch(whole_word.lstrip("+")):
            ranges[match[1]] = typed_number(match[2]), typed_number(match[3])
        else:
            words.append(whole_word)
    if twice := ranges.keys() & set(map(_key, words)):
        raise InputError(f"{min(twice)} has a range, so it cannot be given a value")
    return ranges, words


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def _is_for(key: str, method: str) -> bool:
    """Whether the key is anything but an option of another method."""
    return not key.startswith("method.") or key.startswith(f"method.{method}.")
