"""Results computed from the fit of a trial."""
