"""The usual rivals: tests in a linear or logistic regression, adjusted for their number."""
