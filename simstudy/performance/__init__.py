"""The statistics of a simulation study, from arrays and tables. Nothing here knows of a store."""
