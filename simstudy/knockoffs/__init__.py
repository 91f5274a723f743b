"""Knockoff samplers, one to a module, and their diagnostics."""

from simstudy.knockoffs.design import design_knockoffs
from simstudy.knockoffs.diagnostics import diagnose
from simstudy.knockoffs.law import DiscreteLaw
from simstudy.knockoffs.metropolized import metropolized_knockoffs
from simstudy.knockoffs.optimal import optimal_knockoffs

__all__ = ["DiscreteLaw", "design_knockoffs", "diagnose", "metropolized_knockoffs", "optimal_knockoffs"]
