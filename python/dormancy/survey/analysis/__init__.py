"""What is asked of a fit: intervals, rates, selection, checks and forecasts."""
