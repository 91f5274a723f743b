"""What a reader of a study's tables must be told. An indented line belongs to the one above it."""

import shlex
from collections import Counter
from pathlib import Path

import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import counted, listing
from simstudy.io.files import installed_version, versions
from simstudy.notes import Note, as_notes, warning
from simstudy.study.results.tables import Tables
from simstudy.study.storage.corrections import CORRECTIONS, uncorrected
from simstudy.study.storage.stored_results import Holdings

MOST_CAUSES = 5


def study_notes(held: Holdings, tables: Tables, folder: Path | None) -> list[Note]:
    done, planned = len(tables.replicates), sum(arm["replicates"] for arm in held.ledger.arms.values())
    notes: list[str] = [f"Unfinished: {done:,} of {planned:,} fits are done."] if done < planned else []
    notes += _version_notes(held) + _correction_notes(held)
    if reasons := Counter(held.ledger.aside[place] for place in held.aside_places):
        why = "; ".join(f"{count:,}: {reason}" for reason, count in reasons.items())
        notes.append(
            f"{counted(reasons.total(), 'earlier fit is', 'earlier fits are')} kept aside, in set_aside ({why})."
        )
    if len(failures := tables.failures):
        notes.append(f"{len(failures):,} of {counted(done, 'fit')} failed, and the means leave them out:")
        notes += _commonest((failures["method"] + ": " + failures["error"].str.split("\n").str[-1]).value_counts())
        replay = f"`simstudy replay {shlex.quote(str(folder))}`" if folder else "The study's replay()"
        notes.append(f"{replay} runs the first again alone.")
    if len(warnings := tables.warnings):
        warned = (tables.replicates["warnings"].fillna("") != "").sum()
        notes.append(f"{warned:,} of {counted(done, 'fit')} raised warnings, and the means include them:")
        notes += _commonest(warnings["fits"].groupby(warnings["method"] + ": " + warnings["warning"]).sum())
    for name, (errors, absent) in metric_gaps(held).items():
        if errors:
            notes.append(f"The metric {name} failed in {counted(len(errors), 'fit')}, and its means leave them out:")
            notes += _commonest(pd.Series(errors).value_counts())
        if absent:
            notes.append(f"The metric {name} is not yet measured in {counted(absent, 'fit')}. Run their cells with it.")
    return as_notes(notes)


def metric_gaps(held: Holdings) -> dict[str, tuple[list[str], int]]:
    """For each of the user's metrics, its errors, and how many successful fits it has not been tried on."""
    gaps = {}
    for name, key in held.ledger.metrics.items():
        values = [
            own.get(key) for own, status in zip(held.measures, held.fits["status"], strict=True) if status == "ok"
        ]
        gaps[name] = [value for value in values if isinstance(value, str)], values.count(None)
    return gaps


def _version_notes(held: Holdings) -> list[Note]:
    """Results outlast an upgrade, of simstudy or a library, but never in silence."""
    renew = f"{option('recompute', True)} renews them."
    used = set(held.fits["run"])
    records = [own for own in held.ledger.records if own["run"] in used]
    stored = [own["versions"] | (own["own_code"] if "format 1" in own["code"].values() else {}) for own in records]
    seen = {name: {own[name] for own in stored if name in own} for name in sorted(set().union(*stored))}
    if mixed := [name for name, own in seen.items() if len(own) > 1]:
        return [
            warning(
                f"these results come from more than one version of {listing(mixed)}. The column `run` of "
                f"replicates.csv names the file in store/runs that has the versions behind each. {renew}"
            )
        ]
    now = versions()
    libraries = {name: now.get(name) or installed_version(name) for own in records for name in own["versions"]}
    if older := [
        f"{name} {min(seen[name])}, now {own}" for name, own in libraries.items() if own and own not in seen[name]
    ]:
        return [warning(f"these results come from another version ({'; '.join(older)}). They are kept; {renew}")]
    return []


def _correction_notes(held: Holdings) -> list[Note]:
    """A correction that only a later release knows is left to the note on versions."""
    ledger, places = held.ledger, set(zip(held.fits["run"], held.fits["arm"], strict=True))
    names = {name for place in places for name in uncorrected(ledger.record(place[0]), ledger.described[place])}
    return [
        warning(f"{name} was corrected after these results ({CORRECTIONS[name]}). Run the study again to renew them.")
        for name in sorted(names & CORRECTIONS.keys())
    ]


def _commonest(counts: pd.Series) -> list[str]:
    ranked = counts.sort_values(ascending=False, kind="stable")
    more = [f"  and {counted(len(ranked) - MOST_CAUSES, 'other')}"] * (len(ranked) > MOST_CAUSES)
    return [f"  {count:,} × {cause}" for cause, count in ranked.head(MOST_CAUSES).items()] + more
