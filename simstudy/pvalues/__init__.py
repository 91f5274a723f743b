"""p-values for the local hypotheses: candidate subgroups, residuals, null laws and their tails."""
