"""The kinds of figure of a study. Each is a `Kind`, in a module of its own."""

from simstudy.report.kinds.lines import Lines
from simstudy.report.kinds.nested_loop import NestedLoop
from simstudy.report.sweeps import Kind

KINDS: dict[str, Kind] = {kind.name: kind for kind in (Lines(), NestedLoop())}
