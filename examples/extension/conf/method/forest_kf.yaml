# Your scorer behind a built-in learner.
_target_: simstudy.Method
learn: {_target_: simstudy.methods.no_splits, _partial_: true}
score: {_target_: forests.forest_scorer, _partial_: true, trees: 20}
