"""How `analyze` and `gwas` end: the findings are printed, and then saved."""

from argparse import Namespace
from pathlib import Path

from simstudy._utils.terminal import say
from simstudy.analysis.result import Analysis, made_by, with_font_note
from simstudy.analysis.saving import LISTED_DISCOVERIES
from simstudy.cli import flags
from simstudy.notes import caught_warnings, warning


def show_and_save(analysis: Analysis, arguments: Namespace, folder: Path) -> None:
    """The text comes before the figures, which take longer than a small analysis."""
    analysis = with_font_note(analysis)
    print(*analysis.summary(LISTED_DISCOVERIES), sep="\n", flush=True)
    with caught_warnings() as messages:
        made_by(analysis, *flags.record(arguments)).save(folder)
    for message in dict.fromkeys(messages):
        say(warning(message))
    print(f"Tables, figures and report.html are in {folder}")
