_target_: averages.sample
