"""Genotypes, their maps and phenotypes, and their knockoffs on disk."""

from simstudy._utils.former_names import former_attributes

__getattr__ = former_attributes(__name__)
