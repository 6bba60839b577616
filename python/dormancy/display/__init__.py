"""Numbers as text, the page, the look of plots, and what every model and fit can do."""
