_target_: simstudy.methods.uw_alkf
max_splits: null    # 2, or 1 on wide data
others: screened    # or all: on wide data, what else each subgroup's lasso holds
offset: ${offset}
