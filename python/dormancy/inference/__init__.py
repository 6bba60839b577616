"""Fitting any model and judging the fit. Nothing here knows a survey or a trial."""
