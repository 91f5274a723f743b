"""Scenarios: each is a function of a random generator and keyword settings that returns a data set and its truth."""

from typing import TYPE_CHECKING

from simstudy._utils.lazy import export_on_first_use

if TYPE_CHECKING:
    from simstudy._utils.signatures import Between, File
    from simstudy.scenarios.blood import blood, blood_tables
    from simstudy.scenarios.genetic import genetic
    from simstudy.scenarios.plasmode import plasmode
    from simstudy.scenarios.regression import regression
    from simstudy.scenarios.synthetic import synthetic
    from simstudy.scenarios.transfer import transfer

__all__ = ["Between", "File", "blood", "blood_tables", "genetic", "plasmode", "regression", "synthetic", "transfer"]

export_on_first_use(__name__)
