_target_: simstudy.methods.global_kf
offset: ${offset}
