"""Knockoff filters that differ only in their filter, or in α, can share one fit."""

from dataclasses import replace

from simstudy.data import Dataset, Partition
from simstudy.methods.knockoff.method import Method
from simstudy.methods.knockoff.parts import KnockoffFit
from simstudy.methods.protocol import Fit, Procedure


def fit_inputs(method: Procedure) -> object:
    """All of the method that its fit depends on."""
    return (method.learn, method.score, method.sees) if isinstance(method, Method) else method


def copy_fit(fit: Fit, method: Procedure, data: Dataset) -> KnockoffFit:
    """The fit of a method with the same `fit_inputs`, for this method's filter, which may write into the copy."""
    assert isinstance(fit, KnockoffFit)
    assert isinstance(method, Method)
    partition = Partition(fit.partition.variables.copy(), fit.partition.subgroups)
    return replace(fit, select=method.select, sample=data, partition=partition, statistics=fit.statistics.copy())
