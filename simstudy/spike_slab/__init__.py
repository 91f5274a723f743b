"""A spike-and-slab regression whose effects may be confined to subgroups, by MCMC. It knows nothing of knockoffs."""
