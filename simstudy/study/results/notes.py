"""What a reader of a study's tables must be told. An indented line belongs to the one above it."""

import shlex
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import counted, listing, shortened
from simstudy.io.files import installed_version, versions
from simstudy.notes import Note, warning
from simstudy.study.results.tables import Tables
from simstudy.study.storage.corrections import CORRECTIONS, uncorrected
from simstudy.study.storage.freshness import changes, short_name
from simstudy.study.storage.ledger import Record
from simstudy.study.storage.stored_results import Holdings

MOST_CAUSES = 5


class MetricGaps(NamedTuple):
    """The errors of one of the user's metrics, and how many successful fits it has not been tried on."""

    errors: list[str]
    untried: int


def study_notes(holdings: Holdings, tables: Tables, folder: Path | None) -> list[Note]:
    return [
        *holdings.damage,
        *_unfinished_notes(holdings, tables),
        *version_notes(holdings),
        *correction_notes(holdings),
        *stale_notes(holdings),
        *_aside_notes(holdings),
        *_failure_notes(tables, folder),
        *_warning_notes(tables),
        *_metric_notes(holdings),
    ]


def metric_gaps(holdings: Holdings) -> dict[str, MetricGaps]:
    """The gaps in each of the user's metrics, by its name."""
    gaps = {}
    for name, key in holdings.ledger.metrics.items():
        fits = zip(holdings.measures, holdings.fits["status"], strict=True)
        values = [measures.get(key) for measures, status in fits if status == "ok"]
        errors = [value for value in values if isinstance(value, str)]
        gaps[name] = MetricGaps(errors, untried=values.count(None))
    return gaps


def stale_notes(holdings: Holdings) -> list[Note]:
    """Of fits whose files have changed, and that no run has checked since."""
    changed = changes(holdings)
    slots = {holdings.ledger.slots[place] for place in changed}
    count = int(holdings.fits["slot"].isin(slots).sum())
    if not count:
        return []
    causes = listing(dict.fromkeys(short_name(cause) for causes in changed.values() for cause in causes))
    methods = listing(sorted({holdings.ledger.arms[slot]["method"] for slot in slots}))
    return [
        warning(
            f"{counted(count, 'fit')} of {methods} may be stale, because of a later change in {causes}. Run the study "
            "again with those methods: it checks them, and computes them anew if they differ."
        )
    ]


def _unfinished_notes(holdings: Holdings, tables: Tables) -> list[Note]:
    done = len(tables.replicates)
    planned = sum(holdings.ledger.planned_fits.values())
    if done >= planned:
        return []
    return [Note(f"Unfinished: {done:,} of {planned:,} fits are done.")]


def version_notes(holdings: Holdings) -> list[Note]:
    """Results outlast an upgrade, of simstudy or a library, but never in silence."""
    renew = f"{option('recompute', True)} renews them."
    used_runs = set(holdings.fits["run"])
    records = [record for record in holdings.ledger.records if record["run"] in used_runs]
    stored = _stored_versions(records)
    mixed = [name for name in sorted(stored) if len(stored[name]) > 1]
    if mixed:
        return [
            warning(
                f"these results come from more than one version of {listing(mixed)}. The column `run` of "
                f"replicates.csv names the file in store/runs that has the versions behind each. {renew}"
            )
        ]

    current = versions()
    changes = []
    for name in dict.fromkeys(name for record in records for name in record["versions"]):
        installed = current.get(name) or installed_version(name)
        if installed and installed not in stored[name]:
            changes.append(f"{name} {min(stored[name])}, now {installed}")
    if changes:
        return [warning(f"these results come from another version ({'; '.join(changes)}). They are kept; {renew}")]
    return []


def _stored_versions(records: list[Record]) -> dict[str, set[str]]:
    """The versions of each library in these runs. In format 1 the digest of a user's file counts as its version."""
    stored: dict[str, set[str]] = {}
    for record in records:
        recorded = record["versions"]
        if "format 1" in record["code"].values():
            recorded = recorded | record["own_code"]
        for name, version in recorded.items():
            stored.setdefault(name, set()).add(version)
    return stored


def correction_notes(holdings: Holdings) -> list[Note]:
    """A correction that only a later release knows is left to the note on versions."""
    ledger = holdings.ledger
    names: set[str] = set()
    for run, key in set(zip(holdings.fits["run"], holdings.fits["arm"], strict=True)):
        names.update(uncorrected(ledger.record(run), ledger.described[run, key]))
    return [
        warning(f"{name} was corrected after these results ({CORRECTIONS[name]}). Run the study again to renew them.")
        for name in sorted(names & CORRECTIONS.keys())
    ]


def _aside_notes(holdings: Holdings) -> list[Note]:
    reasons = Counter(holdings.ledger.aside[place] for place in holdings.aside_places)
    if not reasons:
        return []
    fits_are = counted(reasons.total(), "earlier fit is", "earlier fits are")
    why = "; ".join(f"{count:,}: {reason}" for reason, count in reasons.items())
    return [Note(f"{fits_are} kept aside, in set_aside ({why}).")]


def _failure_notes(tables: Tables, folder: Path | None) -> list[Note]:
    failures = tables.failures
    if len(failures) == 0:
        return []
    last_lines = failures["error"].str.split("\n").str[-1]
    causes = failures["method"] + ": " + last_lines
    replay = f"`simstudy replay {shlex.quote(str(folder))}`" if folder else "The study's replay()"
    return [
        Note(f"{len(failures):,} of {counted(len(tables.replicates), 'fit')} failed, and the means leave them out:"),
        *_commonest(causes.value_counts()),
        Note(f"{replay} runs the first again alone."),
    ]


def _warning_notes(tables: Tables) -> list[Note]:
    warnings = tables.warnings
    if len(warnings) == 0:
        return []
    warned = (tables.replicates["warnings"].fillna("") != "").sum()
    causes = warnings["method"] + ": " + warnings["warning"]
    return [
        Note(f"{warned:,} of {counted(len(tables.replicates), 'fit')} raised warnings, and the means include them:"),
        *_commonest(warnings["fits"].groupby(causes).sum()),
    ]


def _metric_notes(holdings: Holdings) -> list[Note]:
    notes = []
    for name, gaps in metric_gaps(holdings).items():
        if gaps.errors:
            fits = counted(len(gaps.errors), "fit")
            notes.append(Note(f"The metric {name} failed in {fits}, and its means leave them out:"))
            notes += _commonest(pd.Series(gaps.errors).value_counts())
        if gaps.untried:
            fits = counted(gaps.untried, "fit")
            notes.append(Note(f"The metric {name} is not yet measured in {fits}. Run their cells with it."))
    return notes


def _commonest(counts: pd.Series) -> list[Note]:
    """An indented line for each of the commonest causes, and one that counts the rest."""
    ranked = counts.sort_values(ascending=False, kind="stable")
    lines = [Note(f"  {count:,} × {shortened(cause)}") for cause, count in ranked.head(MOST_CAUSES).items()]
    if len(ranked) > MOST_CAUSES:
        lines.append(Note(f"  and {counted(len(ranked) - MOST_CAUSES, 'other')}"))
    return lines
