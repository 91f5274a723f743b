"""What a call from Python adds to a plan: its store, the record of the call, and the advice if it is cut short."""

import signal
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from simstudy._utils.stopping import Terminated, raising_on_sigterm
from simstudy._utils.terminal import say, showing_progress
from simstudy.study import configs
from simstudy.study.execution.running import Options, Run
from simstudy.study.planning.design import design_rows
from simstudy.study.planning.grid import named_functions
from simstudy.study.planning.plan import Plan, make_plan
from simstudy.study.results.summaries import build_summaries
from simstudy.study.storage.store import Store
from simstudy.user_code.pickling import dumps
from simstudy.user_code.project import running_script


class Call:
    """One call of `function`, with the `keywords` that its record shows. Without `out` the store is temporary."""

    def __init__(
        self,
        function: str,
        scenario: Any,
        grid: Any,
        keywords: Mapping[str, Any],
        metrics: Any,
        options: Options,
        out: str | PathLike[str] | None,
        summaries: Any = None,
    ) -> None:
        self._function = function
        self._name = scenario if isinstance(scenario, str) else None
        self._grid = _plain_grid(grid)
        self._keywords = {"grid": self._grid, **configs.plain(dict(keywords))}
        functions = named_functions(metrics or {}, "metric")
        self._metrics = {name: configs.to_config(function) for name, function in functions.items()}
        self._summaries = build_summaries(named_functions(summaries or {}, "summary"), self._metrics)
        self._options = options
        self._out = out
        self.scratch = tempfile.TemporaryDirectory() if out is None else None
        self.store = Store(Path(self.scratch.name if self.scratch else str(out)).expanduser())
        self.plan: Plan | None = None  # the latest

    def run(self, points: Sequence[Mapping[str, Any]]) -> Run:
        script = running_script()
        plan = self.plan = make_plan(points, self._metrics, [script] if script else [])
        if self.scratch:
            self.store.root = plan.code.project.root
        names = dict.fromkeys(setup.cell.name or setup.cell.target.rpartition(".")[2] for setup in plan.setups)
        name = self._name or ", ".join(names)
        arguments = [repr(name), repr(list(points[0]["method"]))]
        arguments += [f"{key}={value!r}" for key, value in self._keywords.items()]
        first = configs.plain({key: value for key, value in points[0].items() if key != "from_python"})
        config = {"study": name, **first, "metrics": configs.plain(self._metrics), "grid": self._grid}
        return Run(
            plan,
            self.store,
            self._options,
            study=name,
            command=f"simstudy.{self._function}({', '.join(arguments)})",
            config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
            pickled=_pickled_points(plan),
            summaries=self._summaries,
        )

    @contextmanager
    def computing(self, progress: bool) -> Iterator[None]:
        """Give the advice on resuming, if there is a folder, when the block is cut short."""
        advice = "" if self.scratch else f"Finished replicates are safe in {self._out}. Make the same call to resume."
        try:
            with showing_progress() if progress else nullcontext(), raising_on_sigterm():
                yield
        except KeyboardInterrupt as interrupt:
            if advice:
                interrupt.add_note(advice)
            raise
        except Terminated:
            say(f"simstudy: terminated. {advice}")
            signal.raise_signal(signal.SIGTERM)  # which now ends the program, as it would have


def _plain_grid(grid: Any) -> Any:
    rows = [
        {key: list(values) if pd.api.types.is_list_like(values) else values for key, values in row.items()}
        for row in design_rows(grid)
    ]
    return configs.plain(rows[0] if isinstance(grid, Mapping) else rows)


def _pickled_points(plan: Plan) -> bytes | None:
    """What `replay` needs to build each setup again, if names and plain values would not do."""
    if not any(setup.is_users or setup.cell.described != setup.cell.settings for setup in plan.setups):
        return None
    return dumps({setup.key: setup.point() for setup in plan.setups}, root=plan.code.project.root)
