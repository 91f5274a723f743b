_target_: simstudy.methods.bayes_alkf
max_splits: 1  # or 0
offset: ${offset}
