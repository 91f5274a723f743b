import json

import pandas as pd

TINY = ["scenario.n=120", "scenario.binary_covariates=3", "scenario.covariates_per_variable=1", "alpha=0.3"]
TWO = "methods=[joint_alkf,global_kf]"


def numbers(folder):
    """A study's replicates, without what may differ from run to run."""
    return pd.read_parquet(folder / "replicates.parquet").drop(columns=["seconds", "run"])


def read_record(path):
    """A run's record without its checksum, as earlier formats have it, so that a test may edit it."""
    return {key: value for key, value in json.loads(path.read_text()).items() if key != "checksum"}
