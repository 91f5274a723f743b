_target_: simstudy.methods.split_lkf
max_splits: null    # the most covariates that define a subgroup; by default 2, or 1 on wide data
main_penalty: null  # the relative penalty on main effects; by default 1, or 0.25 on wide data
others: screened    # or all: which other variables each subgroup's lasso includes, on wide data
offset: ${offset}
