"""From a user's columns to a `Dataset`: one way, in `design`, for analyses and plasmode studies alike."""
