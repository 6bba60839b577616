"""A table to surveys: ``layouts`` turns it into records, and ``surveys`` assembles them."""
