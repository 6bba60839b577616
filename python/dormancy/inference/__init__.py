"""Starting values, EM, direct maximisation, and what they return."""
