_target_: averages.median
