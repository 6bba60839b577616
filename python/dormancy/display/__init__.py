"""Numbers as text, the rule for which estimates are stated, the HTML page, and plot styles."""
