"""Tests of a method. Each passes only on evidence, and otherwise raises AssertionError with the cause and a table."""

from simstudy.testing.assertions import assert_fdr, assert_metric, assert_no_worse, assert_power
from simstudy.testing.calibrated import assert_calibrated
from simstudy.testing.sequential import validate

__all__ = ["assert_calibrated", "assert_fdr", "assert_metric", "assert_no_worse", "assert_power", "validate"]
