_target_: simstudy.methods.robust_alkf
r: 3                # a variable must matter in this many of its subgroups, or in all if it has fewer
test: seqstep       # or accumulation
max_splits: null    # 2, or 1 on wide data
main_penalty: null  # 1, or 0.25 on wide data
offset: ${offset}
