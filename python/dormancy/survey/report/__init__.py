"""A fit to a survey in words and pages."""
