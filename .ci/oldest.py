"""Print the oldest version of each dependency that pyproject.toml allows, as requirements for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
tested = [
    name for extra, own in project["optional-dependencies"].items() if extra not in ("ray", "lint") for name in own
]
for requirement in [*project["dependencies"], *tested]:
    if floor := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
