# @package _global_
# Figure 1 of the paper.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 200,300,500,700,1000,1500,2000,3000,5000,10000
