"""Local knockoff filters: find for whom a variable matters, with the false discovery rate controlled.

The names exported here, with those of `simstudy.methods`, `simstudy.knockoffs`, `simstudy.lasso`,
`simstudy.laws`, `simstudy.scenarios` and `simstudy.testing`, are the public interface. They load on first use, so that
the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simstudy._utils import former_names

if TYPE_CHECKING:
    from simstudy import knockoffs, lasso, laws, methods, scenarios  # noqa: F401
    from simstudy.analysis.gwas.pipeline import gwas
    from simstudy.analysis.result import Analysis
    from simstudy.analysis.table.arrays import analyze_arrays
    from simstudy.analysis.table.pipeline import analyze, table_knockoffs
    from simstudy.data import Cloaked, Dataset, Factor, Partition, Result, Revealed, Truth
    from simstudy.errors import InputError
    from simstudy.estimands import Estimate
    from simstudy.io.tables.reader import read_table
    from simstudy.methods.knockoff.method import Method
    from simstudy.methods.r.method import RMethod
    from simstudy.methods.unfiltered import KnockoffStatistics, PValues
    from simstudy.report.pivot import summary_table
    from simstudy.report.plotting import plot_summary
    from simstudy.solving.api import solve
    from simstudy.solving.solution import Solution
    from simstudy.stressing.api import stress
    from simstudy.stressing.finding import Finding
    from simstudy.study.api import Study, load_study, run_study

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "Cloaked",
    "Dataset",
    "Estimate",
    "Factor",
    "Finding",
    "InputError",
    "KnockoffStatistics",
    "Method",
    "PValues",
    "Partition",
    "RMethod",
    "Result",
    "Revealed",
    "Solution",
    "Study",
    "Truth",
    "analyze",
    "analyze_arrays",
    "gwas",
    "load_study",
    "plot_summary",
    "read_table",
    "run_study",
    "solve",
    "stress",
    "summary_table",
    "table_knockoffs",
]

_HOMES = {
    "Analysis": "analysis.result",
    "Estimate": "estimands",
    "Finding": "stressing.finding",
    "stress": "stressing.api",
    "InputError": "errors",
    "KnockoffStatistics": "methods.unfiltered",
    "PValues": "methods.unfiltered",
    "Method": "methods.knockoff.method",
    "RMethod": "methods.r.method",
    "Solution": "solving.solution",
    "Study": "study.api",
    "solve": "solving.api",
    "analyze": "analysis.table.pipeline",
    "analyze_arrays": "analysis.table.arrays",
    "gwas": "analysis.gwas.pipeline",
    "load_study": "study.api",
    "plot_summary": "report.plotting",
    "summary_table": "report.pivot",
    "read_table": "io.tables.reader",
    "run_study": "study.api",
    "table_knockoffs": "analysis.table.pipeline",
}
_PACKAGES = ("knockoffs", "lasso", "laws", "methods", "scenarios")

former_names.install()


def __getattr__(name: str) -> Any:
    if name in (*_PACKAGES, "sklearn", "testing"):
        return import_module(f"simstudy.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"simstudy.{_HOMES.get(name, 'data')}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]
