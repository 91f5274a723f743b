_target_: models.bh
