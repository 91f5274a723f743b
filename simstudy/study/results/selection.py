"""The part of a study that a test is about, and its counterpart in another study."""

from collections.abc import Collection, Mapping
from typing import Any

from simstudy._utils.seeds import digest
from simstudy.report.tidy_tables import choose
from simstudy.study.storage.columns import settings_table
from simstudy.study.storage.records import Settings, SetupRecord
from simstudy.study.storage.stored_study import StoredStudy


def chosen_setups(stored: StoredStudy, where: Mapping[str, Any], metrics: Collection[str] = ()) -> list[str]:
    """The identities of the setups with these settings, with any that were set aside and are still to be renewed."""
    return list(choose(settings_table(stored.history.expected, taken=list(metrics)), where, others=True).index)


def counterparts(new: StoredStudy, chosen: Collection[str], old: StoredStudy) -> dict[str, str | None]:
    """For each chosen setup, the old one with the same data, α and name of the method, if there is one.

    The method's options may differ, as its code may, unless it takes them to tell several such apart.
    """
    candidates: dict[str, dict[str, SetupRecord]] = {}
    for identity, setup in old.history.setups.items():
        candidates.setdefault(_names(setup), {})[identity] = setup
    matches = {}
    for identity in chosen:
        setup = new.history.setups[identity]
        others = candidates.get(_names(setup), {})
        alike = [name for name, other in others.items() if _agree(_cell(setup), _cell(other))]
        if len(alike) > 1:
            alike = [name for name in alike if _agree(_options(setup), _options(others[name]))]
        matches[identity] = alike[0] if len(alike) == 1 else None
    return matches


def _names(setup: SetupRecord) -> str:
    return digest(setup.scenario, setup.seed, setup.alpha, setup.method)


def _cell(setup: SetupRecord) -> Settings:
    return {**setup.settings, **setup.inputs}


def _options(setup: SetupRecord) -> Settings:
    return {**setup.config, "offset": setup.offset}


def _agree(first: Settings, second: Settings) -> bool:
    """A setting that only one has was added since, and has its default."""
    return all(first[name] == second[name] for name in first.keys() & second.keys())
