"""Compute a few of a study's stored fits again, and compare. The exit status is 1 if any differs, or the store is damaged.

The study is not changed. Its code is taken from your files, or from the folder's own copy if they are not on this machine.
That runs the code, so verify only a study whose author you trust. KEY=VALUE picks fits by the columns of replicates.csv.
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
    parser.add_argument("--replicates", type=int, metavar="N", help="of each cell and method; by default 2%%, or a few")
    parser.add_argument("--stored-code", action="store_true", help="use the folder's copy even if your files are here")
    parser.add_argument("--workers", type=int, metavar="N", help="processes; every core by default")


def execute(arguments: Namespace) -> int:
    from simstudy._utils.threads import available_cores
    from simstudy.study.execution.rebuilding import with_its_code
    from simstudy.study.execution.refitting import verify
    from simstudy.study.results.problems import notes_of, study_problems
    from simstudy.study.storage.store import Store

    check_at_least(1, replicates=arguments.replicates, workers=arguments.workers)
    choices = read_choices(arguments.choices)
    with with_its_code(Store.existing(arguments.folder), arguments.stored_code) as stored, showing_progress():
        damage = notes_of(problem for problem in study_problems(stored) if problem.kind == "damaged")
        for note in damage:
            say(note)
        count, differing, cause = verify(stored, choices, arguments.replicates, arguments.workers or available_cores())

    checked = f"{count:,} of {counted(len(stored.fits), 'stored fit')}"
    if len(differing):
        print(differing.to_string(index=False, max_rows=MOST_ROWS, na_rep=""))
        print(f"{checked} ran again, and {counted(len(differing), 'differs', 'differ')}. {cause}")
        print("To renew them, run the study again with --recompute.")
        return 1
    print(f"{checked} ran again, and all agree with the store.")
    return 1 if any(note.is_warning for note in damage) else 0
