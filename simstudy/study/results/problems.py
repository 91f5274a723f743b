"""The one list of what is wrong with a study. The terminal, the page, figures, tables and tests all read it."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from simstudy.errors import counted, listing, shortened
from simstudy.notes import Note, warning
from simstudy.study.storage.corrections import CORRECTIONS, uncorrected
from simstudy.study.storage.doubts import Doubts, describe_changes, flag_to_confirm, how_to_rerun
from simstudy.study.storage.records import SCENARIO_FAILED
from simstudy.study.storage.store import DATA, WARNINGS
from simstudy.study.storage.stored_study import StoredStudy

MOST_CAUSES = 5
LEAST_IDENTICAL = 10  # replicates of discrete data that must all be the same, since a few may be so by chance


@dataclass(frozen=True)
class Problem:
    """Its `notes`, of which an indented one belongs to that above it, and the identities of the `setups` that it is about.

    One that `is_serious` means that the means may mislead, so a test fails and a figure or a table warns. Any other
    may still bear on some of the user's `metrics`.
    """

    kind: Literal[
        "damaged",
        "unfinished",
        "in doubt",
        "set aside",
        "failed",
        "identical replicates",
        "warned",
        "metric",
        "versions",
    ]
    notes: list[Note]
    setups: Collection[str] = ()
    is_serious: bool = True
    metrics: Collection[str] = ()


def study_problems(stored: StoredStudy, chosen: Collection[str] | None = None) -> list[Problem]:
    """Those of the whole study, or of the setups with these identities. Damage may bear on any."""
    identities = set(stored.history.expected if chosen is None else chosen)
    fits = stored.fits if chosen is None else stored.fits[stored.fits["setup"].isin(identities)]
    unfinished = list(_unfinished(stored, fits, identities))
    return [
        *_damaged(stored, is_unfinished=bool(unfinished)),
        *unfinished,
        *_corrected(stored, identities),
        *_in_doubt(stored, identities),
        *_set_aside(stored, identities),
        *_failed(stored, fits),
        *_identical(stored, fits),
        *_warned(stored, fits),
        *_metrics(stored, fits),
    ]


def notes_of(problems: Iterable[Problem]) -> list[Note]:
    return [note for problem in problems for note in problem.notes]


def _damaged(stored: StoredStudy, is_unfinished: bool) -> Iterator[Problem]:
    """A damaged file matters through the fits or the record that are then missing."""
    for run, count in stored.lost.items():
        if count != 0:
            unknown = f"how its {counted(count, 'fit was', 'fits were')} computed" if count else "what it planned"
            give_up = f"{_command(stored, 'drop')} run={run}"
            advice = f"Restore store/runs from a backup, run the study again, or remove that run with: {give_up}"
            yield Problem(
                "damaged", [warning(f"the record of run {run} is lost, so it is not known {unknown}. {advice}")]
            )
    if stored.damage:
        yield Problem("damaged", stored.damage, is_serious=is_unfinished)


def _unfinished(stored: StoredStudy, fits: pd.DataFrame, identities: set[str]) -> Iterator[Problem]:
    planned = {name: count for name, count in stored.history.planned_fits.items() if name in identities}
    done = fits["setup"].value_counts()
    if short := [name for name, count in planned.items() if done.get(name, 0) < count]:
        yield Problem(
            "unfinished", [Note(f"Unfinished: {len(fits):,} of {sum(planned.values()):,} fits are done.")], short
        )


def _corrected(stored: StoredStudy, identities: set[str]) -> Iterator[Problem]:
    """A correction that only a later release knows is left to the doubt about versions."""
    history = stored.history
    setups: dict[str, set[str]] = {}
    for batch in stored.batch_rows:
        for name in uncorrected(history.runs[batch.run], history.batches[batch]):
            if name in CORRECTIONS and history.standing[batch] in identities:
                setups.setdefault(name, set()).add(history.standing[batch])
    for name in sorted(setups):
        text = f"{name} was corrected after these results ({CORRECTIONS[name]}). Run the study again to recompute them."
        yield Problem("set aside", [warning(text)], setups[name])


def _in_doubt(stored: StoredStudy, identities: set[str]) -> Iterator[Problem]:
    history = stored.history
    doubts = Doubts(stored)
    batches = {batch: doubt for batch, doubt in doubts.batches.items() if history.standing[batch] in identities}
    if batches:
        count, in_all = (sum(len(stored.batch_rows[batch]) for batch in each) for each in (batches, doubts.batches))
        methods = listing(sorted({history.batches[batch].method for batch in batches}))
        part = f" in the chosen part of the study (and {in_all - count:,} in the rest)" if count < in_all else ""
        text = (
            f"{counted(count, 'fit')} of {methods}{part} may be out of date. "
            f"They are in doubt because {describe_changes(list(batches.values()))}."
        )
        if any(doubt.is_spot_checked for doubt in batches.values()):
            text += " A spot check of a few fits agreed, but it can miss a change."
        rerun = how_to_rerun(history, batches, flag_to_confirm(history, batches))
        advice = f"A test or a new run checks them by repeating a sample. {rerun}"
        yield Problem("in doubt", [warning(f"{text} {advice}")], {history.standing[batch] for batch in batches})
    used = {each for run in {batch.run for batch in stored.batch_rows} for each in history.runs[run].versions.items()}
    if mixed := [name for name, count in sorted(Counter(name for name, _ in used).items()) if count > 1]:
        text = f"these results come from more than one version of {listing(mixed)}. The column `run` of replicates.csv"
        yield Problem(
            "versions",
            [warning(f"{text} names the file in store/runs that lists the versions behind each fit.")],
            is_serious=False,
        )
    if metrics := {name: doubts.metrics[key] for name, key in history.metrics.items() if key in doubts.metrics}:
        text = f"the values of {listing(metrics)} are in doubt because {describe_changes(list(metrics.values()))}."
        yield Problem(
            "metric",
            [warning(f"{text} Run the study again with those metrics.")],
            is_serious=False,
            metrics=list(metrics),
        )


def _set_aside(stored: StoredStudy, identities: set[str]) -> Iterator[Problem]:
    history = stored.history
    if missing := {name: batch for name, batch in history.outstanding.items() if name in identities}:
        methods = listing(sorted({history.batches[batch].method for batch in missing.values()}))
        reasons = listing(dict.fromkeys(history.aside[batch] for batch in missing.values()))
        cells = counted(len(missing), "cell")
        text = f"the results of {methods} in {cells} were set aside ({reasons}), and have not been computed again."
        advice = f"Remove them with `{_command(stored, 'drop')} KEY=VALUE`, or recompute them."
        yield Problem("set aside", [warning(f"{text} {advice} {how_to_rerun(history, missing.values())}")], missing)
    if counts := Counter(history.aside[batch] for batch in stored.aside_batches):
        fits_are = counted(counts.total(), "earlier fit is", "earlier fits are")
        why = "; ".join(f"{reason}: {count:,}" if len(counts) > 1 else reason for reason, count in counts.items())
        where = "the study's set_aside" if stored.store.root else "set_aside.csv"
        yield Problem(
            "set aside", [Note(f"{fits_are} left out of the results ({why}). See {where}.")], is_serious=False
        )


def _failed(stored: StoredStudy, fits: pd.DataFrame) -> Iterator[Problem]:
    failures = fits[fits["status"] != "ok"]
    if len(failures):
        errors = stored.rows["error"].fill_null("an unknown error").take(failures.index.to_numpy()).to_pylist()
        causes = [
            f"{'the scenario' if error.startswith(SCENARIO_FAILED) else method}: {error.splitlines()[-1]}"
            for method, error in zip(_methods(stored, failures), errors, strict=True)
        ]
        replay = "The study's replay()" if stored.store.root else f"`{_command(stored, 'replay')}`"
        heading = Note(f"{len(failures):,} of {counted(len(fits), 'fit')} failed, and the means leave them out:")
        notes = [heading, *_commonest(causes), Note(f"{replay} repeats the first failed fit and shows its traceback.")]
        yield Problem("failed", notes, set(failures["setup"]))


def _identical(stored: StoredStudy, fits: pd.DataFrame) -> Iterator[Problem]:
    checksums = stored.rows[DATA].fill_null(0).to_numpy()[fits.index]
    known = fits[["setup"]].assign(data=checksums)[checksums != 0]
    counts = known.groupby("setup")["data"].agg(["size", "nunique", "min"])
    are_all_alike = (counts["nunique"] == 1) & (counts["size"] >= LEAST_IDENTICAL)
    repeating = counts[are_all_alike | ((counts["nunique"] < counts["size"]) & (counts["min"] > 0))]
    if len(repeating):
        size, distinct, _ = repeating.iloc[0]
        text = (
            f"replicates are identical: the {size:,} replicates of one cell hold only "
            f"{counted(distinct, 'different data set')}, so the standard errors are not valid. "
            "The scenario must draw from the `rng` that it is given, and must not set a seed."
        )
        yield Problem("identical replicates", [warning(text)], set(repeating.index))


def _warned(stored: StoredStudy, fits: pd.DataFrame) -> Iterator[Problem]:
    texts = stored.rows[WARNINGS].fill_null("").to_pandas()[fits.index]
    warned = texts[texts != ""]
    if len(warned):
        causes = [
            f"{stored.history.setups[fits.at[row, 'setup']].method}: {line}"
            for row, text in warned.items()
            for line in text.splitlines()
        ]
        heading = Note(f"{len(warned):,} of {counted(len(fits), 'fit')} raised warnings, and the means include them:")
        yield Problem("warned", [heading, *_commonest(causes)], is_serious=False)


def _metrics(stored: StoredStudy, fits: pd.DataFrame) -> Iterator[Problem]:
    for name, key in stored.history.metrics.items():
        values = [stored.measures[row].get(key) for row in fits.index[fits["status"] == "ok"]]
        if errors := [value for value in values if isinstance(value, str)]:
            heading = Note(f"The metric {name} failed in {counted(len(errors), 'fit')}, and its means leave them out:")
            yield Problem("failed", [heading, *_commonest(errors)], is_serious=False, metrics=[name])
        if untried := values.count(None):
            note = Note(
                f"The metric {name} has not been computed for {counted(untried, 'fit')}. Run those cells again with the metric."
            )
            yield Problem("metric", [note], is_serious=False, metrics=[name])


def _methods(stored: StoredStudy, fits: pd.DataFrame) -> list[str]:
    return [stored.history.setups[identity].method for identity in fits["setup"]]


def _command(stored: StoredStudy, verb: str) -> str:
    return f"simstudy {verb} {'DIR' if stored.store.root else shlex.quote(str(stored.store.folder))}"


def _commonest(causes: Iterable[str]) -> list[Note]:
    """An indented line for each of the commonest causes, and one that counts the rest."""
    counts = Counter(causes)
    lines = [Note(f"  {count:,} × {shortened(cause)}") for cause, count in counts.most_common(MOST_CAUSES)]
    if len(counts) > MOST_CAUSES:
        lines.append(Note(f"  and {counted(len(counts) - MOST_CAUSES, 'other')}"))
    return lines
