"""Simulation studies: plans, running, the store and its tables."""
