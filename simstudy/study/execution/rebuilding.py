"""A stored study's setups built again, from the user's files or from the copy that its folder keeps."""

import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import replace
from functools import cache
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

from simstudy._utils.terminal import say
from simstudy.errors import InputError, listing
from simstudy.study.planning.plan import Plan, Setup, make_plan
from simstudy.study.storage.doubts import Doubts
from simstudy.study.storage.history import History
from simstudy.study.storage.records import Batch, RunRecord, SetupRecord
from simstudy.study.storage.store import Store, is_as_recorded
from simstudy.study.storage.stored_study import StoredStudy, read_study
from simstudy.user_code.pickling import loads


@contextmanager
def rebuilt(stored: StoredStudy, batches: Sequence[Batch]) -> Iterator[tuple[Plan, dict[str, Setup]]]:
    """A plan for some batches of one project, and its setups by their identities. The block runs in that project."""
    history = stored.history
    latest = {history.standing[batch]: batch for batch in sorted(batches)}
    records = [history.runs[run] for run in sorted({batch.run for batch in batches})]
    pickled = cache(lambda run: _unpickled(stored.store, history.runs[run]))
    with _working_in(records):
        points = []
        for batch in latest.values():
            given = history.as_given(batch)
            point = pickled(batch.run)[batch.key] if history.runs[batch.run].pickle else _point(given)
            points.append({**point, "seed_key": given.stream})
        plan = make_plan(
            points, None, [each.project.absolute(name) for each in records for name in each.project.definitions]
        )
        for setup, batch in zip(plan.setups, latest.values(), strict=True):
            inputs = history.as_given(batch).inputs
            if any(setup.cell.inputs.get(name) != content for name, content in inputs.items()):
                raise InputError(f"the file behind scenario.{listing(inputs)} has changed since this replicate ran")
        yield plan, dict(zip(latest, plan.setups, strict=True))


def by_project(history: History, batches: Sequence[Batch]) -> list[list[Batch]]:
    groups: dict[tuple[Path, str], list[Batch]] = {}
    for batch in batches:
        project = history.runs[batch.run].project
        groups.setdefault((project.root, project.directory), []).append(batch)
    return list(groups.values())


def with_functions_of(plan: Plan, history: History, batches: Sequence[Batch]) -> dict[str, Setup]:
    """The setups of those batches that a plan has the functions for, by their identities; in cells that it lacks too."""
    planned = History([*history.records, replace(plan.record(), run="")])
    setups = {planned.standing.get(Batch("", setup.key), ""): setup for setup in plan.setups}
    cells = {setup.cell.target: setup.cell for setup in plan.setups}
    specs = [(planned.batches[Batch("", setup.key)], setup.spec) for setup in plan.setups]
    found = {}
    for batch in batches:
        identity, given, filled = history.standing[batch], history.as_given(batch), planned.batches[batch]
        alike = (spec for other, spec in specs if _method(other) == _method(filled))
        if filled.identity in setups:
            found[identity] = setups[filled.identity]
        elif given.scenario in cells and _is_plain(given) and (spec := next(alike, None)):
            cell = replace(cells[given.scenario], settings=given.settings, seed=given.seed, paired=tuple(given.paired))
            found[identity] = Setup(replace(cell, stored_seed_key=given.stream), spec, given.alpha, given.replicates)
    return found


@contextmanager
def with_its_code(store: Store, stored_copy: bool = False) -> Iterator[StoredStudy]:
    """The study, with its results, in its project; or in a temporary copy of that, if any of its code is missing."""
    stored = read_study(Store(store.folder.resolve(), store.root), results=True)
    doubts = Doubts(stored)
    runs = {batch.run for batch in stored.batch_rows}
    records = [record for record in stored.history.records if record.run in runs or record.confirmed]
    files = {name: max(found) for record in records for name, found in doubts.recorded_files(record).items()}
    copies = {name: copy for name, found in files.items() if (copy := stored.store.source_path(name, found)).is_file()}
    is_here = all(record.project.absolute(name).exists() for record in records for name in record.project.code_files)
    if not copies or (is_here and not stored_copy):
        yield stored
        return
    say(f"Using the copy of the study's code in {store.path / 'sources'}.")
    project = records[-1].project
    with tempfile.TemporaryDirectory() as scratch:
        depth = max(name.split("/").count("..") for name in (*files, project.directory))
        mirror = replace(project, root=Path(scratch, *["project"] * depth).resolve())
        mirror.absolute(project.directory).mkdir(parents=True, exist_ok=True)
        for name in filter(lambda name: not os.path.isabs(name), files):
            mirror.absolute(name).parent.mkdir(parents=True, exist_ok=True)
            if name in copies:
                if not is_as_recorded(copies[name], files[name]):
                    raise InputError(f"{copies[name]} is damaged. Restore it, or work in the study's own project.")
                shutil.copyfile(copies[name], mirror.absolute(name)).chmod(
                    0o700
                )  # it may be a script that a method runs
            elif project.absolute(name).is_file():
                mirror.absolute(name).symlink_to(project.absolute(name))
        for entry in Path.cwd().iterdir():  # the data, which the store does not keep
            with suppress(OSError):
                (mirror.absolute(project.directory) / entry.name).symlink_to(entry)
        yield read_study(Store(stored.store.folder, mirror.root), results=True)


def likely_cause(stored: StoredStudy, batches: Sequence[Batch], plan: Plan) -> str:
    """Of a fit of these batches that comes out otherwise than it did."""
    doubts = Doubts(stored, plan.provenance.versions).batches
    changed = [name for batch in batches if batch in doubts for name in doubts[batch].files]
    changed += [name for batch in batches if batch in doubts for name, _, _ in doubts[batch].versions]
    modules = [module for batch in batches for module in stored.history.runs[batch.run].modules.items()]
    if any(plan.provenance.modules.get(name, found) != found for name, found in modules):
        changed.insert(0, "your code")
    if changed:
        return f"Changed since then: {listing(dict.fromkeys(changed), limit=20)}."
    return (
        "No recorded file or version has changed. So some randomness is not seeded, the fit reads something that is not "
        "recorded, or this processor rounds differently."
    )


@contextmanager
def _working_in(records: Sequence[RunRecord]) -> Iterator[None]:
    """Work where these runs did, and import their project's modules, even if another's of the same names are loaded."""
    project = records[-1].project
    paths = [str(record.project.absolute(name)) for record in reversed(records) for name in record.project.import_paths]
    files = {record.project.absolute(name).resolve() for record in records for name in record.project.code_files}
    packages = {name.partition(".")[0] for record in records for name in record.modules}
    before = {name: module for name, module in sys.modules.items() if name.partition(".")[0] in packages}
    loaded = {name: getattr(before.get(name), "__file__", None) for record in records for name in record.modules}
    foreign = {name.partition(".")[0] for name, file in loaded.items() if file and Path(file).resolve() not in files}
    _forget_modules(foreign if files else ())
    search_paths = sys.path[:]
    sys.path[:] = list(dict.fromkeys([*paths, *map(os.path.abspath, sys.path)]))
    invalidate_caches()
    directory = project.absolute(project.directory)
    try:
        with chdir(directory if project.is_here and directory.is_dir() else Path.cwd()):
            yield
    finally:
        sys.path[:] = search_paths
        _forget_modules(packages - (before.keys() - foreign))
        sys.modules.update(before)


def _forget_modules(packages: Collection[str]) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]


def _unpickled(store: Store, record: RunRecord) -> Any:
    try:
        return loads(store.read_pickle(str(record.pickle)), record.project.root, record.versions.get("python"))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot load the functions of this study, which may need another Python ({error})") from error


def _point(setup: SetupRecord) -> Mapping[str, Any]:
    """The point of a sweep that has this setup alone."""
    return {
        "scenario": {"_target_": setup.scenario, **setup.settings},
        "scenario_name": setup.scenario_name,
        "paired": setup.paired,
        "method": {setup.method: setup.config},
        "offset": 1 if setup.imposed is None else setup.imposed,
        "seed": setup.seed,
        "alpha": setup.alpha,
        "replicates": setup.replicates,
    }


def _method(setup: SetupRecord) -> tuple[object, ...]:
    return setup.method, setup.config, setup.imposed


def _is_plain(setup: SetupRecord) -> bool:
    """Whether its record has all of its cell, with no file that may have changed and no object."""
    return not setup.inputs and not any(f"object {value}" in setup.helpers for value in setup.settings.values())
