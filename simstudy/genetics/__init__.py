"""Genotypes: the haplotype model, quality control, SNP groups and principal components."""
