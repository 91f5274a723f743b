"""The kinds of figure of a study. Each is a `Kind`, in a module of its own."""

from simstudy.report.kinds.distribution import Distribution
from simstudy.report.kinds.heatmap import Heatmap
from simstudy.report.kinds.lines import Lines
from simstudy.report.kinds.nested_loop import NestedLoop
from simstudy.report.kinds.zipper import Zipper
from simstudy.report.sweeps import Kind

KINDS: dict[str, Kind] = {kind.name: kind for kind in (Lines(), Distribution(), Heatmap(), NestedLoop(), Zipper())}
