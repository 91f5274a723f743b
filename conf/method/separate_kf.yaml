_target_: simstudy.methods.separate_kf
offset: ${offset}
