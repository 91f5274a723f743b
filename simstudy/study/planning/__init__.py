"""From the points of a sweep to its setups, with every setting checked before anything runs."""
