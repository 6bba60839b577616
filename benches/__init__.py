"""Speed and memory beside peers. Run them with ``make bench``, or ``make bench ONLY=kernel``."""

import sys
from pathlib import Path

# The field data are read as the tests read them.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
