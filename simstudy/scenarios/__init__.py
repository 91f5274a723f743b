"""Scenarios: each is a function of a random generator and keyword settings that returns a data set and its truth."""

from simstudy.scenarios.tall import synthetic
from simstudy.settings import Between

__all__ = ["Between", "synthetic"]
