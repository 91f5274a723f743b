"""Scenarios: each is a function of a random generator and keyword settings that returns a data set and its truth."""

from simstudy.scenarios.polygenic import genetic
from simstudy.scenarios.tall import synthetic
from simstudy.settings import Between, File

__all__ = ["Between", "File", "genetic", "synthetic"]
