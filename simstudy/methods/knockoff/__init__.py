"""The knockoff filters: the paper's methods and Joint-aLKF, and the learners, scorers and filters that make them."""
