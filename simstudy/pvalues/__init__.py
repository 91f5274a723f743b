"""p-values for the local hypotheses: candidate subgroups, null laws and their tails, and multiple testing."""
