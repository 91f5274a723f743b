"""The knockoff filters: the paper's methods and ours, and the learners, scorers and filters that make them."""
