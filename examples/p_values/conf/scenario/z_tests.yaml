_target_: z_scores.z_tests
