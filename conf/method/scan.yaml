_target_: simstudy.methods.scan
max_splits: 2
min_rows: 20
adjust: by  # Benjamini-Yekutieli; or bh, which has more power but no proof of FDR control here
