# @package _global_
# A small version of `synthetic` that runs in under a minute. At these sizes about 19 seeds in 20 refute Naive-LKF.
replicates: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 400,500,700
