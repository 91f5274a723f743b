_target_: simstudy.methods.fixed_lkf
offset: ${offset}
