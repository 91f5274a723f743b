"""A stored study's arms built again, from the user's files or from the copy that its folder keeps."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

from simstudy._utils.former_names import load_stored_pickle
from simstudy._utils.terminal import say
from simstudy.errors import InputError, listing
from simstudy.study.planning.plan import Plan, make_plan
from simstudy.study.storage.freshness import bases, changes, short_name, watched_files
from simstudy.study.storage.ledger import Ledger, Place, Record
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import Holdings

Relocate: TypeAlias = Callable[[str], str]
"""From where a file was when the study ran to where it is now."""


def rebuild(store: Store, ledger: Ledger, places: Sequence[Place], relocate: Relocate = str) -> Plan:
    """A plan with an arm for each place, in order. No two may be of one slot."""
    records = [ledger.record(run) for run, _ in places]
    for record in reversed(records):
        sys.path += [path for path in map(relocate, record["import_paths"]) if path not in sys.path]
    pickled_points = cache(lambda name: _unpickled(store, name))
    points = []
    for record, (_, key) in zip(records, places, strict=True):
        point = pickled_points(record["pickle"])[key] if record.get("pickle") else _recorded_point(record, key)
        points.append({**point, "method": _relocated(point["method"], relocate)})
    plan = make_plan(points)
    for arm, record, (_, key) in zip(plan.arms, records, places, strict=True):
        inputs = record["arms"][key]["inputs"]
        if any(arm.cell.inputs.get(name) != content for name, content in inputs.items()):
            raise InputError(f"the file behind scenario.{listing(inputs)} has changed since this replicate ran")
    return plan


@contextmanager
def users_files(store: Store, holdings: Holdings, stored_copy: bool = False) -> Iterator[Relocate]:
    """Work where the study's code is: here, or else where it ran, or else in a copy of it from the store."""
    runs = sorted(set(bases(holdings).values()))
    files = {path: min(map(str, stored)) for run in runs for path, stored in watched_files(holdings, run).items()}
    sources = {path: copy for path, stored in files.items() if (copy := store.source_path(path, stored)).is_file()}
    directories = [holdings.ledger.record(run).get("directory") for run in runs]
    directory = next((known for known in reversed(directories) if known), os.getcwd())

    def here(path: str) -> str:
        return (
            os.path.join(os.getcwd(), os.path.relpath(path, directory))
            if Path(path).is_relative_to(directory)
            else path
        )

    if not stored_copy and all(os.path.exists(here(path)) for path in files):
        yield here
    elif not stored_copy and os.path.isdir(directory) and all(map(os.path.exists, sources)):
        with chdir(directory):
            yield str
    elif not sources:
        yield here
    else:
        say(f"Using the copy of the study's code in {store.path / 'sources'}.")
        data = {path: path if os.path.exists(path) else here(path) for path in files if path not in sources}
        with _mirror(sources | data, directory) as relocate:
            yield relocate


@contextmanager
def _mirror(files: Mapping[str, Path | str], directory: str) -> Iterator[Relocate]:
    """Work in a temporary tree that has each file under its former path. What the present folder holds shows through."""
    with tempfile.TemporaryDirectory() as root:

        def relocate(path: str) -> str:
            return str(Path(root, *PureWindowsPath(path).parts[1:]))

        for former, present in files.items():
            if os.path.isfile(present):
                target = Path(relocate(former))
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(present, target)
                target.chmod(0o700)  # it may be a script that a method runs
        working = Path(relocate(directory))
        working.mkdir(parents=True, exist_ok=True)
        for entry in Path.cwd().iterdir():
            with suppress(OSError):
                (working / entry.name).symlink_to(entry)
        search_paths = sys.path[:]
        sys.path[:] = [str(working), *(path for path in sys.path if os.path.abspath(path) != os.getcwd())]
        try:
            with chdir(working):
                yield relocate
        finally:
            sys.path[:] = search_paths


def _relocated(config: Any, relocate: Relocate) -> Any:
    """A method's config, with each path to a file where that now is. They decide no seed."""
    if type(config) is dict:
        return {key: _relocated(value, relocate) for key, value in config.items()}
    if isinstance(config, str) and os.path.isabs(config) and os.path.isfile(relocate(config)):
        return relocate(config)
    return config


def _unpickled(store: Store, name: str) -> Mapping[str, Any]:
    try:
        return load_stored_pickle(store.read_pickle(name))
    except Exception as error:
        raise InputError(f"cannot load the functions of this study, which may need another Python ({error})") from error


def _recorded_point(record: Record, key: str) -> Mapping[str, Any]:
    """The point of a sweep that has this arm alone."""
    described = record["arms"][key]
    return {
        "scenario": {"_target_": described["scenario"], **described["settings"]},
        "scenario_name": described.get("scenario_name"),
        "paired": described.get("paired", ()),
        "method": {described["method"]: described["config"]},
        "offset": 1 if described["imposed"] is None else described["imposed"],
        "seed": described["seed"],
        "alpha": described["alpha"],
        "replicates": described["replicates"],
    }


def changed_since(holdings: Holdings, places: Sequence[Place], plan: Plan) -> list[str]:
    """The user's files and the libraries that are not what they were when these places were computed."""
    changed_files = changes(holdings)
    names = [short_name(cause) for place in places for cause in changed_files.get(place, ())]
    records = [holdings.ledger.record(run) for run in dict.fromkeys(run for run, _ in places)]
    if any(_changed_names(record["own_code"], plan.facts["own_code"]) for record in records):
        names.insert(0, "your code")
    for record in records:
        names += _changed_names(record["versions"], plan.facts["versions"])
    return list(dict.fromkeys(names))


def likely_cause(changed: Sequence[str]) -> str:
    """Of a fit that comes out otherwise than it did."""
    if changed:
        return f"Changed since then: {listing(changed)}."
    return (
        "No recorded file or version has changed. So some randomness is not seeded, the fit reads something that is not "
        "recorded, or this processor rounds differently."
    )


def _changed_names(stored: Mapping[str, str], current: Mapping[str, str]) -> list[str]:
    """The names that both have, with different values."""
    return [name for name in current if name in stored and stored[name] != current[name]]
