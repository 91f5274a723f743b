_target_: simstudy.methods.interaction_bh
