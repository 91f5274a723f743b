_target_: simstudy.methods.scan
max_splits: 2
min_rows: 20
adjust: by  # or bh, which has more power and no proof
