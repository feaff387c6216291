"""A grid in the statistic: a column for each level of the extremum or of the mean so far."""
