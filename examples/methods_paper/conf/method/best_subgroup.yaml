_target_: simstudy.RMethod
script: best_subgroup.R
