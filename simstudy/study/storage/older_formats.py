"""Study folders of formats 1 to 3, read as the present one. No other module knows of them.

They have no fingerprint of the project, so their fits of a user's code are in doubt until refits confirm them.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.data import Result
from simstudy.errors import InputError
from simstudy.methods.catalogue import METHODS, options_of
from simstudy.pvalues.multiple_testing import harmonic
from simstudy.study import configs
from simstudy.study.storage.history import OPTIONS_UNKNOWN
from simstudy.study.storage.records import FORMAT, FunctionRecord, RunRecord, SetupRecord
from simstudy.user_code.project import Project, replace_folders, restore_folders, top_folder
from simstudy.user_code.used_files import Dependency

_METHOD_CLASSES = {"simstudy.methods.scanning.Scan", "simstudy.methods.coins.Coins", "simstudy.methods.automatic.Auto"}
_SIGN_FILTERS = {"simstudy.methods.seqstep", "simstudy.methods.seqstep_per_subgroup"}
_PARTS = ("learn", "score", "select")
_UNKNOWN_CODE = "format 1"
_SAME_IN_EVERY_FORMAT = ("scenario", "settings", "inputs", "seed", "method", "config", "alpha", "replicates")
_OPTIONAL = ("first", "scenario_name", "paired", "stream", "offset", "imposed")


def read_record(stored: Mapping[str, Any], study: Path, locations: Sequence[str], root: Path | None) -> RunRecord:
    """A record by itself. `reconcile` then compares it with the later ones."""
    former = _former_project(stored)
    project = former.located(study, locations, root) if "directory" in stored else former
    if "directory" in stored and not project.is_here and former.is_here:
        project = former
    if project.root != former.root:
        text = replace_folders(json.dumps(stored, ensure_ascii=False), former.root)
        stored = json.loads(restore_folders(text, project.root))
    setups = {key: _setup(arm, stored) for key, arm in stored["arms"].items()}
    code = stored.get("code", {name: _UNKNOWN_CODE for setup in setups.values() for name in setup.functions})
    states, defaults = stored.get("states", {}), stored.get("defaults", {})
    functions = {
        name: FunctionRecord(code.get(name), states.get(name), defaults.get(name, {})) for name in (*code, *states)
    }
    unknown = [
        (stored["run"], key, OPTIONS_UNKNOWN) for key, setup in setups.items() if _lacks_options(setup, functions)
    ]
    files = [*stored.get("script", ()), *stored.get("files", ())]
    return RunRecord(
        **{name: stored[name] for name in ("study", "command", "versions", "run", "format", "tables")},
        **{name: stored[name] for name in ("metrics", "corrections", "pickle") if name in stored},
        project=project,
        setups=setups,
        functions=functions,
        files={project.relative(path): found for path, found in files if found},
        is_complete=False,
        outputs=[project.relative(path) for path, found in files if not found],
        modules=stored["own_code"],
        discards=[*stored.get("discards", ()), *unknown],
        spot_checked=stored.get("confirms", ()),
    )


def reconcile(records: Sequence[RunRecord]) -> list[RunRecord]:
    """The records, with the code and the methods of each older one in the terms of the later ones."""
    if all(record.format == FORMAT for record in records):
        return list(records)
    named = {
        (setup.method, setup.targets[0]): record.functions.get(setup.method_function, FunctionRecord())
        for record in records
        for setup in record.setups.values()
    }
    reconciled: list[RunRecord] = []
    for record in reversed(records):
        if record.format < FORMAT:
            functions = {name: _as_later(name, record, reconciled) for name in record.functions}
            setups = {key: _by_name(setup, named) for key, setup in record.setups.items()}
            for setup in setups.values():
                functions.setdefault(setup.method_function, named[setup.method, setup.targets[0]])
            record = replace(record, functions=functions, setups=setups)
        reconciled.insert(0, record)
    return reconciled


def read_dependencies(metadata: Mapping[bytes, bytes], formers: Mapping[str, Project]) -> dict[str, list[Dependency]]:
    """The files that a part's fits used, by run. `formers` has the project of each run where it then was."""
    return {
        run: [
            Dependency("read" if found else "written", formers[run].relative(path), found or "") for path, found in used
        ]
        for run, used in json.loads(metadata.get(b"@files", b"{}")).items()
        if run in formers
    }


def former_projects(stored: Sequence[Mapping[str, Any]]) -> dict[str, Project]:
    return {record["run"]: _former_project(record) for record in stored if record["format"] < FORMAT}


def data_checksums(results: pa.ChunkedArray) -> pa.Array:
    """From the weighted sum of the outcome in each result. As in the present format, one that may repeat is negative."""
    sums = pc.struct_field(pc.extract_regex(results, r'"outcome":(?P<sum>[^,}]+)'), "sum").to_pylist()
    signs = [None if text is None else -1 if text.endswith(".0") else 1 for text in sums]
    return pa.array(
        [sign and sign * abs(hash(float(text))) for sign, text in zip(signs, sums, strict=True)], pa.int64()
    )


def with_calibration(result: Result, setup: SetupRecord, data: Any) -> Result | None:
    """A result from before methods declared their calibration, as ours now give it; None if that cannot be told."""
    if result.calibration or result.selection_only or result.conjunction is not None:
        return result
    target = setup.targets[0]
    if target == "simstudy.Method":
        select = setup.config.get("select")
        is_ours = select is None or (isinstance(select, Mapping) and select.get("_target_") in _SIGN_FILTERS)
        return replace(result, calibration="signs") if is_ours else None
    name = target.removeprefix("simstudy.methods.")
    if name not in METHODS:
        return None
    if result.p_values is None:
        return replace(result, calibration="signs")
    from simstudy.methods.automatic import reason_to_scan  # which loads numba

    if name != "scan" and not (name == "auto" and reason_to_scan(data)):
        return replace(result, calibration="p_values")
    if result.levels is None:
        return None
    # Each level is w·α·R / cost, where R counts the variables whose first hypothesis was rejected.
    _, leaders = np.unique(result.partition.variables, return_index=True)
    cost = data.n_variables * (1 if setup.config.get("adjust") == "bh" else harmonic(data.n_variables))
    weights = result.levels * cost / (setup.alpha * max(int(result.rejected[leaders].sum()), 1))
    return replace(result, calibration="p_values", search_weights=weights)


def _former_project(stored: Mapping[str, Any]) -> Project:
    """Only format 3 says where it ran."""
    project = Project(Path(stored["directory"]) if "directory" in stored else top_folder(Path.cwd()))
    folder = stored.get("config_dir")
    import_paths = stored.get("import_paths", [folder, Path(folder).parent, "."] if folder else [])
    scripts = [path for path, _ in stored.get("script", ())]
    return replace(
        project,
        directory="." if "directory" in stored else project.relative(Path.cwd()),
        import_paths=[project.relative(path) for path in import_paths],
        code_files=[project.relative(path) for path in (*stored.get("modules", {}).values(), *scripts)],
        definitions=[project.relative(path) for path in scripts],
    )


def _setup(arm: Mapping[str, Any], stored: Mapping[str, Any]) -> SetupRecord:
    helpers = [f"{kind} {name}" for kind in ("function", "script") for name in arm.get(f"{kind}s", ())]
    setup = SetupRecord(**{name: arm[name] for name in (*_SAME_IN_EVERY_FORMAT, *_OPTIONAL) if name in arm})
    if stored["format"] == 1:
        select = arm["config"].get("select")
        default = select.get("offset", 1) if isinstance(select, Mapping) else 1
        setup = replace(setup, offset=arm["config"].get("offset", default))
    is_ours = all(target.startswith("simstudy.") for target in (setup.scenario, *setup.targets))
    is_users = bool(arm.get("is_users") or helpers or not is_ours)
    return replace(setup, helpers=helpers, is_users=is_users, by_value=is_users and "pickle" in stored)


def _lacks_options(setup: SetupRecord, functions: Mapping[str, FunctionRecord]) -> bool:
    """Some runs name an object of `scan`, `coin_alkf` or `auto` by its class alone, with no digest of what it held.

    A config that calls the class itself has its options or its defaults.
    """
    nested = configs.nested_configs(setup.config)
    is_bare = any(config["_target_"] in _METHOD_CLASSES and not configs.options_of(config) for config in nested)
    return is_bare and functions[setup.method_function] == FunctionRecord()


def _as_later(name: str, record: RunRecord, later_records: Sequence[RunRecord]) -> FunctionRecord:
    """The function with the digest of the first later run that has the same code, as far as this record can tell.

    Format 1 has digests of the user's whole files only, and no older format has the ending for blocks that handle exceptions.
    """
    function = record.functions[name]
    for later in later_records:
        if later.format == 1 or name not in later.functions:
            continue
        code = later.functions[name].code
        has_same_files = all(later.modules.get(module, found) == found for module, found in record.modules.items())
        is_same = code is None or has_same_files if record.format == 1 else str(code).startswith(f"{function.code}~")
        if is_same:
            return replace(function, code=code, state=None)
    return function


def _by_name(setup: SetupRecord, named: Mapping[tuple[str, str], FunctionRecord]) -> SetupRecord:
    """A built-in knockoff filter that was given as an object was recorded by its parts.

    It is read as the call that made it, if any run has that call under the same name.
    """
    parts = [setup.config.get(part) for part in _PARTS]
    if setup.targets[0] != "simstudy.Method":
        return setup
    given = {key: value for part in parts if isinstance(part, Mapping) for key, value in part.items()}
    for name, make in METHODS.items():
        if (setup.method, f"simstudy.methods.{name}") not in named:
            continue
        options = {key: value for key, value in given.items() if key in options_of(name)}
        try:
            if configs.plain(configs.parts_config(make(**options))) == setup.config:
                config = {"_target_": f"simstudy.methods.{name}", **options, "offset": setup.offset}
                return replace(setup, config=config, imposed=None)
        except InputError:
            continue
    return setup
