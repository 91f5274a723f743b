# @package _global_
# A small version of `synthetic` that runs in under a minute.
replicates: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 300,500,1000
