"""What ``analyse`` does: its model, its verdicts on dormancy and colonisation, and its report."""
