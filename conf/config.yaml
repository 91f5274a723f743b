# Every key here can be set or swept on the command line. simstudy/cli/hydra/session.py holds their types.
defaults:
  - schema
  - _self_
  - scenario: synthetic
  - study: demo

methods: [alkf, joint_alkf, global_kf, split_lkf, naive_lkf, fixed_lkf]
cells: null    # rows of settings that go together, as [{n: 200, variables: 20}, {n: 400, variables: 40}]
paired: []     # settings of the scenario whose values share random numbers
replicates: 100
first_replicate: 0  # so that other machines can compute other replicates, for `simstudy merge`
seed: 0
alpha: 0.1
offset: 1      # 0 controls only a modified FDR
workers: null  # every core
out: null      # outputs/<study>
metrics: {}    # your own, as name: module.function
summaries: {}  # functions of a cell's replicates, likewise
time_limit: null      # seconds for one fit
target_mcse: null     # add replicates to each cell until its FDR and power are this precise,
max_replicates: 10000 # or it has this many
jobs_per_cell: 1      # with hydra/launcher=..., how many jobs share a cell's replicates
