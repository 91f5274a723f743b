"""Test whether the methods in a study control the false discovery rate (FDR).

The test passes if every planned fit ran, no cell's FDR is shown to exceed its target α, and every cell's upper confidence
bound is at most α plus the tolerance. The test for an excess allows for the number of cells. If there are too few
replicates to tell, the test fails and says how many are needed. The exit status is 0 only if every test passes.

KEY=VALUE limits the test to part of the study, as in method=joint_alkf or n=400,600. The keys are the columns of
replicates.csv. If your project's files have changed since the study ran, some fits are first computed again. That runs
the study's code, so check a study only if you trust its author.
"""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from simstudy._utils.terminal import say, showing_progress
from simstudy.cli.selection import add_choices, read_choices

EXAMPLES = """\
examples:
  simstudy check outputs/mine
  simstudy check outputs/mine method=joint_alkf --calibration
  simstudy check outputs/mine n=500 --power 0.8 --baseline outputs/before --tolerance 0.03"""

_ARGUMENTS = ("study", "baseline", "least", "tolerance", "metric")


def configure(parser: ArgumentParser) -> None:
    add_choices(parser)
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.05,
        metavar="T",
        help="how far beyond its target a confidence bound may lie (default: 0.05)",
    )
    parser.add_argument("--power", type=float, metavar="P", help="also test that the power is at least P in every cell")
    parser.add_argument(
        "--calibration",
        action="store_true",
        help="also test that null p-values are valid, and that null knockoff statistics are not too often positive",
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="DIR",
        help="also test that the FDR and the power are no worse than in the earlier study in this folder",
    )


def execute(arguments: Namespace) -> int:
    from simstudy.study.api import load_study
    from simstudy.testing import assert_calibrated, assert_fdr, assert_no_worse, assert_power

    study = load_study(arguments.folder)
    tolerance = arguments.tolerance
    # A setting that is named like an argument of the tests goes by its full name.
    choices = read_choices(arguments.choices)
    where: dict[str, Any] = {f"scenario.{key}" if key in _ARGUMENTS else key: values for key, values in choices.items()}
    tests = {
        f"The FDR is within {tolerance:g} of its target in every cell.": partial(assert_fdr, study, tolerance=tolerance)
    }
    if arguments.calibration:
        tests["No method's calibration is refuted."] = partial(assert_calibrated, study)
    if arguments.power is not None:
        success = f"The power is within {tolerance:g} of {arguments.power:g}, or above."
        tests[success] = partial(assert_power, study, arguments.power, tolerance=tolerance)
    if arguments.baseline:
        success = "The FDR and power are no worse than the baseline's."
        tests[success] = partial(assert_no_worse, study, load_study(arguments.baseline), tolerance=tolerance)

    failures = []
    with showing_progress():
        for success, test in tests.items():
            try:
                test(**where)
                print(f"Passed. {success}")
            except AssertionError as failure:
                if str(failure) not in failures:
                    print(f"Failed. {failure}")
                failures.append(str(failure))
    for note in study.notes if not failures else ():
        say(note)
    return 1 if failures else 0
