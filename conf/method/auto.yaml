_target_: simstudy.methods.auto
max_splits: null  # the most covariates that define a subgroup; by default 2, or 1 on wide data
min_rows: null
adjust: null      # passed to scan
filter: joint_alkf  # or bayes_alkf
