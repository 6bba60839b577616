"""Every guess and every question about a trial's table. It starts at ``layouts.decide``."""
