"""The weighted Gaussian and logistic lasso, tuned by cross-validation. It knows nothing of knockoffs."""

from simstudy.lasso.path import LassoFit, can_cross_validate, cv_lasso, draw_folds

__all__ = ["LassoFit", "can_cross_validate", "cv_lasso", "draw_folds"]
