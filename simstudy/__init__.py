"""Local knockoff filters: find for whom a variable matters, with the false discovery rate controlled.

The names exported here, with those of `simstudy.methods`, `simstudy.knockoffs`, `simstudy.lasso` and
`simstudy.scenarios`, are the public interface. They load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simstudy.analysis.findings import Analysis
    from simstudy.analysis.genome import gwas
    from simstudy.analysis.table import analyze, analyze_arrays, table_knockoffs
    from simstudy.data import Cloaked, Dataset, Factor, Partition, Result, Revealed, Truth
    from simstudy.errors import InputError
    from simstudy.io.tables import read_table
    from simstudy.methods.compose import Method

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "Cloaked",
    "Dataset",
    "Factor",
    "InputError",
    "Method",
    "Partition",
    "Result",
    "Revealed",
    "Truth",
    "analyze",
    "analyze_arrays",
    "gwas",
    "read_table",
    "table_knockoffs",
]

_HOMES = {
    "Analysis": "analysis.findings",
    "analyze_arrays": "analysis.table",
    "table_knockoffs": "analysis.table",
    "gwas": "analysis.genome",
    "read_table": "io.tables",
    "analyze": "analysis.table",
    "InputError": "errors",
    "Method": "methods.compose",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f"simstudy.{_HOMES.get(name, 'data')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
