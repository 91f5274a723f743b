_target_: simstudy.methods.uw_alkf
max_splits: null    # the most covariates that define a subgroup; by default 2, or 1 on wide data
others: screened    # or all: which other variables each subgroup's lasso includes, on wide data
offset: ${offset}
