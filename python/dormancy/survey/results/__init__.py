"""Results computed from a fit: rates, the bank, forecasts, checks and comparisons."""
