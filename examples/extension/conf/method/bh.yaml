# A plain function of (data, alpha, rng).
_target_: forests.benjamini_hochberg
