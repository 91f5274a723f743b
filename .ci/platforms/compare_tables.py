"""Compare each CSV file under one folder with the same file under another. The exit status is 1 if any differs."""

import sys
from pathlib import Path

import pandas as pd

RELATIVE_ROUNDING = 1e-6


def read(path: Path) -> pd.DataFrame:
    """The table without its timings and the names of its runs."""
    table = pd.read_csv(path)
    if "metric" in table:
        table = table[~table["metric"].str.contains("seconds")]
    return table.drop(columns=[name for name in table if "seconds" in name or name == "run"])


def compare(first: Path, second: Path) -> bool:
    names = sorted({path.relative_to(folder) for folder in (first, second) for path in folder.rglob("*.csv")})
    all_agree = bool(names)
    for name in names:
        tables = read(first / name), read(second / name)
        try:
            pd.testing.assert_frame_equal(*tables, rtol=RELATIVE_ROUNDING)
            print(f"{name}: {'identical' if tables[0].equals(tables[1]) else 'equal up to rounding'}")
        except AssertionError as error:
            print(f"{name}: different. {error}")
            all_agree = False
    return all_agree


if __name__ == "__main__":
    sys.exit(0 if compare(Path(sys.argv[1]), Path(sys.argv[2])) else 1)
