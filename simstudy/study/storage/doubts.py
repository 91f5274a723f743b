"""Which fits are in doubt, because the project is not what it was when they were computed or last confirmed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from simstudy.errors import listing
from simstudy.io.files import installed_version, versions
from simstudy.io.fingerprint import IGNORE_FILE, MOST_FILES, file_digest
from simstudy.study.storage.history import History
from simstudy.study.storage.records import PLANNED, Batch, RunRecord
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.user_code.project import Project

IN_MEMORY = "the state of your code"
DIRECTORY = "the working directory"


@dataclass(frozen=True)
class Doubt:
    """What has changed since a `record` was made.

    files: the user's files, by their paths in the project, and anything else of theirs that differs.
    versions: each library's name, with its version then and now.
    is_unseen: whether there may be other changes, since the record does not cover the whole project.
    is_absent: whether the project cannot be found.
    is_spot_checked: whether a few refits have agreed since.
    """

    record: RunRecord
    files: Sequence[str] = ()
    versions: Sequence[tuple[str, str, str]] = ()
    is_unseen: bool = False
    is_absent: bool = False
    is_spot_checked: bool = False

    @property
    def has_changes(self) -> bool:
        return bool(self.files or self.versions)

    def __bool__(self) -> bool:
        return self.has_changes or self.is_unseen or self.is_absent


class Doubts:
    """A study against its project as that is now. `libraries` has the present versions of any outside Python.

    batches, metrics: the doubt about each standing batch, and each of the user's metrics by its key, that has any.
    outputs: the files that the fits write and do not read, which do not count.
    """

    def __init__(self, stored: StoredStudy, libraries: Mapping[str, str] | None = None) -> None:
        self._stored = stored
        self._history = history = stored.history
        self._versions = {name: found for record in history.records for name, found in record.versions.items()}
        self._versions |= libraries or {}
        self._ours = versions()
        self._installed = dict(self._ours)
        self._fingerprints: dict[tuple[object, ...], tuple[dict[str, str], bool]] = {}
        self._since = cache(self._changes_since)
        used = {(kind, name) for listed in stored.dependencies.values() for kind, name, _ in listed}
        written = {name for kind, name in used if kind == "written"}
        written.update(name for record in history.records for name in record.outputs)
        self.outputs = {name for name in written if ("read", name) not in used}

        confirming: dict[Batch, list[str]] = {}
        spot_checking: dict[Batch, list[str]] = {}
        for record in history.records:
            for checks, batches in ((confirming, record.confirmed), (spot_checking, record.spot_checked)):
                for batch in batches:
                    checks.setdefault(Batch(*batch), []).append(record.run)
        self.batches = {}
        for batch in stored.batch_rows:
            setup = history.batches[batch]
            functions = tuple(setup.functions) if setup.is_users else ()
            if doubt := self._least_doubt([batch.run, *confirming.get(batch, ())], functions):
                checks_since = [self._since(run, functions) for run in spot_checking.get(batch, ())]
                is_spot_checked = any(not since.has_changes and since.record.project.folders for since in checks_since)
                self.batches[batch] = replace(doubt, is_spot_checked=is_spot_checked)
        self.metrics = {}
        for name, key in history.metrics.items():
            first = next(record.run for record in history.records if key in record.metrics.values())
            runs = [first, *(record.run for record in history.records if key in record.confirmed_metrics)]
            if first != PLANNED and (doubt := self._least_doubt(runs, (f"metric {name}",))):
                self.metrics[key] = doubt

    def fingerprint(self, project: Project) -> tuple[dict[str, str], bool]:
        where = project.root, *project.folders
        if where not in self._fingerprints:
            self._fingerprints[where] = project.fingerprint()
        return self._fingerprints[where]

    def version(self, library: str) -> str:
        """As it is installed; or else as it was last recorded."""
        if library not in self._installed:
            self._installed[library] = installed_version(library) or self._versions.get(library, "absent")
        return self._installed[library]

    def recorded_files(self, record: RunRecord) -> dict[str, set[str]]:
        """The digests that each file had in a run: when it began, and when its fits read the file."""
        files = {name: {found} for name, found in record.files.items()}
        for kind, name, found in self._stored.dependencies.get(record.run, ()):
            if kind in ("read", "edited"):
                files.setdefault(name, set()).add(found)
        return {name: found for name, found in files.items() if name not in self.outputs}

    def recorded_versions(self, record: RunRecord) -> dict[str, str]:
        used = self._stored.dependencies.get(record.run, ())
        return {**{name: found for kind, name, found in used if kind == "library"}, **record.versions}

    def _least_doubt(self, runs: Iterable[str], functions: tuple[str, ...]) -> Doubt:
        """None, if the project is as it was in any of these runs. Otherwise what has changed since the last."""
        doubts = [self._since(run, functions) for run in runs]
        return next((doubt for doubt in reversed(doubts) if not doubt), doubts[-1])

    def _changes_since(self, run: str, functions: tuple[str, ...]) -> Doubt:
        """For fits that use these `functions`. With none of the user's, only our own libraries count."""
        record = self._history.runs[run]
        upgrades = []
        for name, then in self.recorded_versions(record).items():
            if (name in self._ours or functions) and self.version(name) != then:
                upgrades.append((name, then, self.version(name)))
        if not functions:
            return Doubt(record, versions=upgrades)
        if not record.project.is_here:
            return Doubt(record, versions=upgrades, is_absent=True)
        files, is_complete = self._changed_files(record)
        states = [(record.functions.get(name), self._history.functions.get(name)) for name in functions]
        if any(then and now and then.state and now.state and then.state != now.state for then, now in states):
            files = files or [IN_MEMORY]
        plan = self._history.runs.get(PLANNED)
        if plan and plan.project.folders and plan.project.directory != record.project.directory:
            files = files or [DIRECTORY]
        return Doubt(record, files, upgrades, is_unseen=not (record.is_complete and is_complete))

    def _changed_files(self, record: RunRecord) -> tuple[list[str], bool]:
        present, is_complete = self.fingerprint(record.project)
        recorded = self.recorded_files(record)
        changed = [name for name in present if name not in recorded and name not in self.outputs]
        for name, found in recorded.items():
            if found != {present.get(name)} and not found <= _digests_of(record.project, name, present.get(name)):
                changed.append(name)
        return sorted(changed), is_complete


def _digests_of(project: Project, name: str, known: str | None) -> set[str | None]:
    """A file's digest in any of the ways that a fingerprint or a worker may have taken it."""
    path = project.absolute(name)
    return {known, file_digest(path), file_digest(path, parse=False), file_digest(path, read=False)}


def describe_changes(doubts: Sequence[Doubt]) -> str:
    """A clause that says why these are doubts."""
    clauses = []
    if files := dict.fromkeys(name for doubt in doubts for name in doubt.files):
        clauses.append(f"{listing(files)} changed")
    if libraries := dict.fromkeys(
        f"{name} {then}, now {now}" for doubt in doubts for name, then, now in doubt.versions
    ):
        clauses.append(f"the fits come from another version ({'; '.join(libraries)})")
    if any(doubt.is_absent for doubt in doubts):
        clauses.append("the study's code was found neither near its folder nor in the working directory")
    if any(doubt.is_unseen and doubt.record.project.folders for doubt in doubts):
        clauses.append(
            f"the project has more than {MOST_FILES:,} files, so not every change can be seen (list those that no fit "
            f"reads in {IGNORE_FILE})"
        )
    elif any(doubt.is_unseen for doubt in doubts):
        clauses.append("they were stored without a fingerprint of the project")
    return ", and ".join(clauses)


def flag_to_confirm(history: History, doubts: Mapping[Batch, Doubt]) -> str | None:
    """A run checks by itself only the fits of the user's code, and only after a change that it has not yet checked."""
    is_run_enough = all(
        history.batches[batch].is_users and doubt.has_changes and not doubt.is_spot_checked
        for batch, doubt in doubts.items()
    )
    return None if is_run_enough else "confirm"


def how_to_rerun(history: History, batches: Iterable[Batch], flag: str | None = None) -> str:
    """A sentence with the command or the script behind the last of these batches, and an option to add to it."""
    record = history.runs[max(batch.run for batch in batches)]
    if record.command.startswith("simstudy "):
        flags = {name: f"--{name}" for name in ("recompute", "confirm")}
        words = [word for word in record.command.split(" ") if word not in flags.values()]
        added = [flags[flag]] if flag and words[1] == "run" else []
        return f"Run the study again: {' '.join([*words, *added])}"
    source = record.project.definitions[0] if record.project.definitions else "the study"
    return f"Run {source} again, with {flag}=True in run_study." if flag else f"Run {source} again."
