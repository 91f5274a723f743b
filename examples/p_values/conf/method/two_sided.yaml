_target_: z_scores.two_sided
