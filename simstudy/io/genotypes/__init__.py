"""Genotypes, their maps and phenotypes, and their knockoffs on disk."""
