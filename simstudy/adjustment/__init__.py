"""Flexible fits on the covariates: the curves, steps and products that some columns depend on."""
