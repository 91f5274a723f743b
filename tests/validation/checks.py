"""Checks beside those of `simstudy.testing`. They allow three standard errors, so a true claim fails about 1 time in 700."""

import pytest

from simstudy.testing import assert_fdr

ERRORS = 3


def at_most(values, bound):
    return values.mean() - ERRORS * values.sem() <= bound


def at_least(values, bound):
    return values.mean() + ERRORS * values.sem() >= bound


def assert_caught(study, **options):
    """For a negative control."""
    with pytest.raises(AssertionError, match="The FDR exceeds its target"):
        assert_fdr(study, **options)


def values(study, method, metric):
    return study.replicates.query("method == @method")[metric].reset_index(drop=True).astype(float)
