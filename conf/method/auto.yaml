_target_: simstudy.methods.auto
max_splits: null  # 2, or 1 on wide data
min_rows: null
adjust: null      # for scan
filter: joint_alkf  # or bayes_alkf
