"""The search for a trial's maximum."""
