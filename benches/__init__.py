"""Speed and memory beside peers. Run them with ``make bench``, or ``make bench ONLY=kernel``."""
