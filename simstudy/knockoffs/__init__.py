"""Knockoff samplers, one to a module, and their diagnostics."""

from simstudy.genetics.fit import fit_haplotype_model
from simstudy.genetics.groups import group_snps
from simstudy.genetics.model import HaplotypeModel
from simstudy.knockoffs.design import design_knockoffs
from simstudy.knockoffs.diagnostics import diagnose
from simstudy.knockoffs.discrete_law import DiscreteLaw
from simstudy.knockoffs.gaussian import gaussian_knockoffs
from simstudy.knockoffs.hmm import hmm_knockoffs
from simstudy.knockoffs.metropolized import metropolized_knockoffs
from simstudy.knockoffs.optimal import optimal_knockoffs
from simstudy.knockoffs.s_matrix import equicorrelated_s, mvr_s

__all__ = [
    "DiscreteLaw",
    "HaplotypeModel",
    "design_knockoffs",
    "diagnose",
    "equicorrelated_s",
    "fit_haplotype_model",
    "gaussian_knockoffs",
    "group_snps",
    "hmm_knockoffs",
    "metropolized_knockoffs",
    "mvr_s",
    "optimal_knockoffs",
]
