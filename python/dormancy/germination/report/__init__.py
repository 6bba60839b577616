"""The fit of a trial in words, plots and pages."""
