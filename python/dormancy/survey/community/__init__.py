"""Work on many species at once: one model fitted to each, or an analysis of each."""
