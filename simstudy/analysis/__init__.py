"""Analyses of a user's own data: from named columns to a table of hypotheses."""
