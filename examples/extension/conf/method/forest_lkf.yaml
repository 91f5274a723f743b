_target_: simstudy.Method
learn: {_target_: forests.forest_learner, _partial_: true, trees: 20}
score: {_target_: forests.forest_scorer, _partial_: true, trees: 20}
