"""Compute some of a study's stored fits again, and compare them with the stored results.

Each fit is identical, equal up to rounding, or different. The exit status is 1 if any fit is different, or if the store is
damaged. A fit whose data, hypotheses or discoveries have changed is always different. Its statistics may change by 0.01%
of the largest one. If another kind of processor computed the stored fits, the limit is 1%, and it applies to the median
fit of each method. The study's user-defined metrics are not compared.

The study is not changed. Its code is taken from your files, or from the copy in the folder if your files are not on this
machine. That code is run, so verify a study only if you trust its author. KEY=VALUE selects fits by the columns of
replicates.csv.
"""

from argparse import ArgumentParser, Namespace

from simstudy._utils.terminal import say, showing_progress
from simstudy.cli.selection import add_choices, read_choices
from simstudy.errors import check_at_least, counted

EXAMPLES = """\
examples:
  simstudy verify outputs/mine
  simstudy verify outputs/mine method=alkf --replicates 100
  simstudy verify outputs/mine --stored-code"""

MOST_ROWS = 20


def configure(parser: ArgumentParser) -> None:
    add_choices(parser)
    parser.add_argument(
        "--replicates",
        type=int,
        metavar="N",
        help="how many fits of each method to compute again in each cell; by default 2%% of each method's fits, and at least 8",
    )
    parser.add_argument(
        "--stored-code",
        action="store_true",
        help="use the copy of the code in the folder, even if your files are on this machine",
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="the number of processes; by default one for each core"
    )


def execute(arguments: Namespace) -> int:
    from simstudy._utils.threads import available_cores
    from simstudy.study.execution.rebuilding import with_its_code
    from simstudy.study.execution.refitting import difference_table, verify
    from simstudy.study.results.problems import notes_of, study_problems
    from simstudy.study.storage.store import Store

    check_at_least(1, replicates=arguments.replicates, workers=arguments.workers)
    choices = read_choices(arguments.choices)
    with with_its_code(Store.existing(arguments.folder), arguments.stored_code) as stored, showing_progress():
        damage = notes_of(problem for problem in study_problems(stored) if problem.kind == "damaged")
        for note in damage:
            say(note)
        refits, cause = verify(stored, choices, arguments.replicates, arguments.workers or available_cores())

    checked = f"{len(refits):,} of {counted(len(stored.fits), 'stored fit')}"
    differing = difference_table(stored, refits)
    n_identical = sum(each.is_identical for each in refits)
    n_rounded = len(refits) - n_identical - len(differing)
    counts = f"Identical: {n_identical:,}. Equal up to rounding: {n_rounded:,}. Different: {len(differing):,}."
    if len(differing):
        print(differing.to_string(index=False, max_rows=MOST_ROWS, na_rep=""))
        print(f"{checked} ran again, and {counted(len(differing), 'differs', 'differ')}. {cause}")
        print(counts)
        print("To renew them, run the study again with --recompute.")
        return 1
    print(f"{checked} ran again, and all agree with the stored results.")
    print(counts)
    return 1 if any(note.is_warning for note in damage) else 0
