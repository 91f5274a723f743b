_target_: simstudy.methods.split_lkf
max_splits: null    # 2, or 1 on wide data
main_penalty: null  # 1, or 0.25 on wide data
others: screened    # or all: on wide data, what else each subgroup's lasso holds
offset: ${offset}
