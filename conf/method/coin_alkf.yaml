_target_: simstudy.methods.coin_alkf
max_splits: null    # 2, or 1 on wide data
main_penalty: null  # 1, or 0.25 on wide data
