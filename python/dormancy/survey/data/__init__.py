"""A survey, its classes, where its patches are, and which are neighbours."""
