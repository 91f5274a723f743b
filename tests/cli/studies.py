import json

import pandas as pd

TINY = ["scenario.n=120", "scenario.binary_covariates=3", "scenario.covariates_per_variable=1", "alpha=0.3"]
TWO = "methods=[joint_alkf,global_kf]"


def numbers(folder):
    """A study's replicates, without what may differ from run to run."""
    return pd.read_parquet(folder / "replicates.parquet").drop(columns=["seconds", "cpu_seconds", "run"])


def read_record(path):
    """A run's record without its checksum, as earlier formats have it, so that a test may edit it."""
    return {key: value for key, value in json.loads(path.read_text()).items() if key != "checksum"}


def in_format_2(record):
    """The record of a run from the command line, as that format would have had it."""
    kept = ("scenario", "settings", "inputs", "seed", "method", "config", "offset", "imposed", "alpha", "replicates")
    return {key: record[key] for key in ("run", "study", "command", "versions", "metrics", "corrections", "tables")} | {
        "format": 2,
        "arms": {key: {name: setup[name] for name in kept} for key, setup in record["setups"].items()},
        "code": {name: function["code"] for name, function in record["functions"].items()},
        "defaults": {name: function["defaults"] for name, function in record["functions"].items()},
        "own_code": record["modules"],
    }
