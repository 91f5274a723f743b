"""Run one replicate of a study again, alone and in this process, with its own seeds. The study is not changed.

KEY=VALUE picks it by the columns of replicates.csv. If several match, it is the first that failed.
"""

import traceback
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, listing, unknown

EXAMPLES = """\
examples:
  simstudy replay outputs/mine
  simstudy replay outputs/synthetic n=500 method=alkf replicate=7 --write-data replicate7"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the out= of a study")
    parser.add_argument("choices", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--write-data", type=Path, metavar="DIR", help="also write its data as files for `analyze`")
    parser.add_argument("--config-dir", type=Path, help="where your own code is, if it has moved")


def execute(arguments: Namespace) -> int:
    import pandas as pd

    from simstudy.cli.arms import build_cell, build_method
    from simstudy.cli.config import use_config_dir
    from simstudy.methods import run
    from simstudy.metrics import evaluate
    from simstudy.study.export import write_replicate
    from simstudy.study.store import Store
    from simstudy.study.tables import key_table
    from simstudy.threads import use_threads

    store = Store.existing(arguments.folder)
    arms = store.arms()
    keys = key_table(arms)
    row = _choose(keys.merge(store.results(), left_index=True, right_on="arm"), [*keys, "replicate"], arguments.choices)
    arm, replicate = arms[row["arm"]], int(row["replicate"])
    recorded = next(record["config_dir"] for record in store.runs() if record["run"] == row["run"])
    use_config_dir(arguments.config_dir or (recorded and Path(recorded)))
    cell = build_cell(arm["scenario"], arm["settings"], arm["seed"])
    if cell.inputs != arm["inputs"]:
        raise InputError(f"the file behind scenario.{listing(cell.inputs)} has changed since this replicate ran")
    method, _ = build_method(arm["method"], arm["config"])
    print("Replaying", *(f"{key}={row[key]}" for key in [*keys, "replicate"] if pd.notna(row[key])), flush=True)
    try:
        with use_threads(1):
            data, truth = cell.generate(replicate)
            if arguments.write_data:
                print(f"To analyse its data: sh {write_replicate(data, truth, arguments.write_data)}", flush=True)
            result = run(method, data, arm["alpha"], cell.stream(replicate, arm["method"]))
    except Exception:
        traceback.print_exc()
        return 1
    metrics = pd.Series(evaluate(data, result, truth))
    print(pd.DataFrame({"now": metrics, "stored": row.reindex(metrics.index).astype(float)}).to_string(na_rep=""))
    if row["status"] != "ok":
        print("It failed in the study but not now. `simstudy run ... --retry-failed` stores the new result.")
    return 0


def _choose(rows: Any, columns: list[str], choices: list[str]) -> Any:
    import pandas as pd

    for choice in choices:
        key, _, value = choice.partition("=")
        key = key if key in columns else key.removeprefix("scenario.")
        if key not in columns:
            raise unknown("key", key, columns)
        number = pd.to_numeric(value, errors="coerce")
        matching = rows[(rows[key].astype(str).str.lower() == value.lower()) | (rows[key] == number)]
        if matching.empty:
            raise InputError(f"no stored replicate has {choice}; {key} takes {listing(rows[key].unique())}")
        rows = matching
    failed = rows[rows["status"] != "ok"]
    if len(rows) != 1 and failed.empty:
        open_keys = [f"{key} ({listing(rows[key].unique(), 4)})" for key in columns if rows[key].nunique() > 1]
        raise InputError(f"{len(rows)} replicates match and none of them failed. Choose by {'; '.join(open_keys)}.")
    return (rows if failed.empty else failed).sort_values(["replicate", "arm"]).iloc[0]
