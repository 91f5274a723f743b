"""A GWAS, from files or arrays."""
