_target_: models.carriers
