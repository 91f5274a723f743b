_target_: simstudy.methods.uw_alkf
max_splits: null    # 2, or 1 on wide data
offset: ${offset}
