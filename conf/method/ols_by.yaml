_target_: simstudy.methods.ols_by
