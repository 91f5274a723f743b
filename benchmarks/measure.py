"""Timing, peak memory, and printing a table."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")
HERE = Path(__file__).parent
_LAUNCHER = """
import resource, subprocess, sys
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(done.stderr if done.returncode else 0)
"""


def best_time(work: Callable[[], Value], budget: float = 3.0) -> tuple[float, Value]:
    """The least seconds of at least two calls (the first may compile), and of as many more as fit in the budget."""
    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < budget:
        start = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - start)
    return min(times), value


def command(*words: object) -> tuple[float, float]:
    """The seconds that `simstudy WORDS` takes, and the peak resident gigabytes of its largest process."""
    # A child starts with its parent's peak, so a small process stands in between.
    program = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "simstudy", *map(str, words)]
    start = time.perf_counter()
    peak = int(subprocess.run(program, check=True, stdout=subprocess.PIPE).stdout)
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def reply(words: Sequence[object], environment: Mapping[str, str]) -> Any:
    """The JSON that `python WORDS` prints last, from a process that does not start with this one's peak memory."""
    between = "import subprocess, sys; sys.exit(subprocess.run(sys.argv[1:]).returncode)"
    program = [sys.executable, "-c", between, sys.executable, *map(str, words)]
    done = subprocess.run(program, capture_output=True, text=True, env=environment, cwd=HERE.parent, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def peer_python(name: str) -> Path:
    return HERE / ".peers" / name / "bin" / "python"


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row), "|", flush=True)
