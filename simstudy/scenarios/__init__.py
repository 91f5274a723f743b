"""Scenarios: each is a function of a random generator and keyword settings that returns a data set and its truth."""

from simstudy.scenarios.donors import blood, blood_tables
from simstudy.scenarios.own_table import plasmode
from simstudy.scenarios.polygenic import genetic
from simstudy.scenarios.tall import synthetic, transfer
from simstudy.settings import Between, File

__all__ = ["Between", "File", "blood", "blood_tables", "genetic", "plasmode", "synthetic", "transfer"]
