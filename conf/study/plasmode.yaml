# @package _global_
# A simulated outcome on your own table: give scenario.table and scenario.variables.
defaults:
  - override /scenario: plasmode
methods: [joint_alkf, global_kf]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.amplitude: 0.05,0.1,0.2,0.4
