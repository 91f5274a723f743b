# @package _global_
# A small version of `synthetic` that runs in under a minute.
# At these sizes the calibration test shows Naive-LKF to be invalid for about 19 seeds in 20.
replicates: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 400,500,700
