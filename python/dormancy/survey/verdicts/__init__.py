"""The analysis with random effects of years and patches, and the verdicts that it gives."""
