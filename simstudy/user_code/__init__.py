"""A user's code: its digests, which tell whether stored results still stand, and sending it to a worker."""
