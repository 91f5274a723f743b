"""From the points of a sweep to its arms, with every setting checked before anything runs."""
