"""The analysis that allows for good years and uneven ground, and the verdicts that it gives."""
