"""Comparisons that allow for Monte Carlo error: three standard errors, so a true claim fails about 1 time in 700."""

ERRORS = 3


def at_most(values, bound):
    return values.mean() - ERRORS * values.sem() <= bound


def at_least(values, bound):
    return values.mean() + ERRORS * values.sem() >= bound
