_target_: averages.mean
