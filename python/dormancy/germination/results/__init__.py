"""What is drawn from the fit of a trial."""
