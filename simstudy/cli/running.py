"""What `simstudy run` does once its sweep is composed."""

import sys
from argparse import Namespace
from datetime import timedelta
from pathlib import Path

from simstudy.cli.arms import locate
from simstudy.cli.config import Sweep, to_yaml
from simstudy.cli.report import publish
from simstudy.cli.terminal import say, showing_progress
from simstudy.io.files import content_digest, write_csv, write_text
from simstudy.progress import stage
from simstudy.seeds import stream
from simstudy.study.budget import estimate_seconds, extend
from simstudy.study.plan import Arm
from simstudy.study.store import Store
from simstudy.study.sweep import execute, missing_tasks
from simstudy.threads import available_cores


def run_study(sweep: Sweep, arms: list[Arm], arguments: Namespace) -> int:
    settings = sweep.points[0]
    out = Path(settings["out"] or f"outputs/{sweep.study}").expanduser()
    store, workers = Store(out), settings["workers"] or available_cores()
    if arguments.dry_run:
        return _dry_run(arms, store, workers)
    try:
        retry = arguments.retry_failed
        while _run_round(sweep, arms, store, workers, arguments, retry) and settings["target_mcse"]:
            extended, short = extend(arms, store, settings["target_mcse"], settings["max_replicates"])
            if [arm.replicates for arm in extended] == [arm.replicates for arm in arms]:
                if short:
                    say(f"{short} cells reached max_replicates before target_mcse.")
                break
            arms, retry = extended, False
        status = publish(out)
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(f"Finished replicates are safe in {out}. To resume:\n  {arguments.command}")
        raise
    if missing_tasks(arms, store):
        say(f"Some jobs did not finish. To resume:\n  {arguments.command}")
        return 1
    return status


def _run_round(sweep: Sweep, arms: list[Arm], store: Store, workers: int, arguments: Namespace, retry: bool) -> bool:
    """Compute what the store lacks of these arms, and say whether they are now complete."""
    out, settings = store.path.parent, sweep.points[0]
    tables = locate(settings["tables"], "tables")(stream(settings["seed"], "tables")) if settings["tables"] else {}
    details = {
        "study": sweep.study,
        "command": arguments.command,
        "config_dir": arguments.config_dir and str(arguments.config_dir.resolve()),
        "own_code": _own_code(arguments.config_dir),
        "tables": list(tables),
    }
    run = store.begin({arm.key: arm.describe() for arm in arms}, details)
    write_text(out / "config.yaml", to_yaml(sweep))
    for name, table in tables.items():
        write_csv(out / f"{name}.csv", table)

    tasks = missing_tasks(arms, store, retry)
    planned, left = sum(arm.replicates for arm in arms), sum(len(task.arms) for task in tasks)
    say(f"{sweep.study}: {left:,} fits to run" + (f", {planned - left:,} already in {out}" if left < planned else ""))
    if tasks and sweep.launcher != "basic":
        from simstudy.cli.launchers import launch

        launch(tasks, store, run, sweep, arguments.config_dir)
        return not missing_tasks(arms, store)
    with showing_progress(), stage("Fitting", left) as advance:
        execute(tasks, store, run, workers, advance)
    return True


def _dry_run(arms: list[Arm], store: Store, workers: int) -> int:
    tasks = missing_tasks(arms, store)
    seconds, errors = estimate_seconds(tasks)
    total, wall = (timedelta(seconds=round(seconds / count)) for count in (1, max(1, min(workers, len(tasks)))))
    print(
        f"{sum(len(task.arms) for task in tasks):,} fits are left in {len({arm.cell.key for arm in arms}):,} cells: about "
        f"{total} of one core, or {wall} on {workers} workers. Nothing was written."
    )
    for error in dict.fromkeys(errors):
        say(f"A timed fit failed: {error}")
    return int(bool(errors))


def _own_code(config_dir: Path | None) -> dict[str, str]:
    """A digest of each module that was imported from the user's folders."""
    folders = {config_dir.resolve(), config_dir.resolve().parent, Path.cwd()} if config_dir else set()
    files = {
        name: Path(file) for name, module in list(sys.modules.items()) if (file := getattr(module, "__file__", None))
    }
    return {
        name: content_digest([path])[:12]
        for name, path in sorted(files.items())
        if not name.startswith(("simstudy", "__"))
        and path.is_file()
        and folders & set(path.parents[: name.count(".") + 2])
    }
