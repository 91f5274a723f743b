"""Running a composed sweep into its folder, here or through a launcher."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from simstudy.cli.arms import locate
from simstudy.cli.config import Sweep, to_yaml
from simstudy.io.files import content_digest, write_csv, write_text
from simstudy.progress import stage
from simstudy.seeds import stream
from simstudy.study.budget import estimate_seconds, extend
from simstudy.study.plan import Arm
from simstudy.study.store import Store
from simstudy.study.sweep import execute, missing_tasks
from simstudy.terminal import say, showing_progress
from simstudy.threads import available_cores


class Run:
    """A sweep, the command that asked for it, and the folder that it fills."""

    def __init__(self, sweep: Sweep, command: str, config_dir: Path | None = None, name: str | None = None) -> None:
        self._sweep, self._settings, self._name = sweep, sweep.points[0], name or sweep.study
        self._command, self._config_dir = command, config_dir
        self._workers = self._settings["workers"] or available_cores()
        self.out = Path(self._settings["out"] or f"outputs/{sweep.study}").expanduser()
        self.store = Store(self.out)

    @contextmanager
    def resumable(self) -> Iterator[None]:
        """Say how to resume if the block is interrupted."""
        try:
            yield
        except (KeyboardInterrupt, OSError) as error:
            error.add_note(f"Finished replicates are safe in {self.out}. To resume:\n  {self._command}")
            raise

    def compute(self, arms: Sequence[Arm], retry_failed: bool) -> bool:
        """Compute what the store lacks, and more until any `target_mcse` is met. Say whether all of it finished."""
        while self._round(arms, retry_failed):
            if not self._settings["target_mcse"]:
                return True
            extended, short = extend(arms, self.store, self._settings["target_mcse"], self._settings["max_replicates"])
            if [arm.replicates for arm in extended] == [arm.replicates for arm in arms]:
                if short:
                    say(f"{short} cells reached max_replicates before target_mcse.")
                return True
            arms, retry_failed = extended, False
        say(f"Some jobs did not finish. To resume:\n  {self._command}")
        return False

    def estimate(self, arms: Sequence[Arm]) -> int:
        """Print how long the rest will take. The exit status is 1 if a timed fit failed."""
        tasks = missing_tasks(arms, self.store)
        seconds, errors = estimate_seconds(tasks)
        busy = max(1, min(self._workers, len(tasks)))
        fits, cells = sum(len(task.arms) for task in tasks), len({arm.cell.key for arm in arms})
        print(
            f"{self._name}: {fits:,} fits are left in {cells:,} cells: about {timedelta(seconds=round(seconds))} of one "
            f"core, or {timedelta(seconds=round(seconds / busy))} on {self._workers} workers. Nothing was written."
        )
        for error in dict.fromkeys(errors):
            say(f"A timed fit failed: {error}")
        return int(bool(errors))

    def _round(self, arms: Sequence[Arm], retry_failed: bool) -> bool:
        run, tasks = self._begin(arms), missing_tasks(arms, self.store, retry_failed)
        planned, left = sum(arm.replicates for arm in arms), sum(len(task.arms) for task in tasks)
        held = f", {planned - left:,} already in {self.out}" if left < planned else ""
        say(f"{self._name}: {left:,} fits to run{held}")
        if tasks and self._sweep.launcher != "basic":
            from simstudy.cli.launchers import launch

            launch(tasks, self.store, run, self._sweep, self._config_dir)
            return not missing_tasks(arms, self.store)
        with showing_progress(), stage("Fitting", left) as advance:
            execute(tasks, self.store, run, self._workers, advance)
        return True

    def _begin(self, arms: Sequence[Arm]) -> str:
        """Record the run, write the config and the study's own tables, and return the run's name."""
        target = self._settings["tables"]
        tables = locate(target, "tables")(stream(self._settings["seed"], "tables")) if target else {}
        details = {
            "study": self._sweep.study,
            "command": self._command,
            "config_dir": self._config_dir and str(self._config_dir.resolve()),
            "own_code": _own_code(self._config_dir),
            "tables": list(tables),
        }
        run = self.store.begin({arm.key: arm.describe() for arm in arms}, details)
        write_text(self.out / "config.yaml", to_yaml(self._sweep))
        for name, table in tables.items():
            write_csv(self.out / f"{name}.csv", table)
        return run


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
