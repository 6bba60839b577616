"""What is drawn from a fit: rates, the bank, forecasts, checks and comparisons."""
