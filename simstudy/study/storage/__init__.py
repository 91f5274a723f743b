"""A study's folder: the files, which are only ever added to, and which of their fits stand."""
