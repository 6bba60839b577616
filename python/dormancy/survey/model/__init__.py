"""What a model is: its processes, formulas, laws and likelihood."""
