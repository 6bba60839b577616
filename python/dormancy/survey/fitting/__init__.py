"""The ways to fit a survey, and what should make the user of a fit pause."""
