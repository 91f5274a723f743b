# @package _global_
# A small version of `synthetic` that runs in under a minute. At these sizes ten replicates refute Naive-LKF in about 99% of seeds.
replicates: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 400,500,700
