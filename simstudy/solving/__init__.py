"""Finding the value of a setting at which a metric reaches a target."""
