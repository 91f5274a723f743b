"""Simulation studies: plans, seeds, running, the store, metrics and summaries."""
