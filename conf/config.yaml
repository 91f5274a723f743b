# The defaults of every study. Each key can be set on the command line; docs/reference/studies.md describes them.
defaults:
  - schema
  - _self_
  - scenario: synthetic
  - study: demo

methods: [alkf, joint_alkf, global_kf, split_lkf, naive_lkf, fixed_lkf]
cells: null            # settings that vary together, as in [{n: 200, variables: 20}, {n: 400, variables: 40}]
paired: []             # settings of the scenario whose values use the same random numbers
replicates: 100        # the number of data sets in each cell
first_replicate: 0     # the number of the first replicate, for parts that `simstudy merge` will combine
seed: 0
alpha: 0.1             # the target false discovery rate
offset: 1              # of the knockoff filter; 0 controls only a modified FDR
workers: null          # the number of processes; by default one for each core
out: null              # the folder for the results; by default outputs/STUDY
metrics: {}            # your own metrics, as name: module.function
summaries: {}          # your own statistics of a cell's replicates, in the same form
time_limit: null       # the seconds after which a fit is stopped
target_mcse: null      # add replicates until the FDR and power have this Monte Carlo standard error
max_replicates: 10000  # the most replicates that target_mcse may give a cell
jobs_per_cell: 1       # with hydra/launcher=..., the number of jobs that share a cell's replicates
