"""Every guess about a trial's table, and every question. ``layouts`` leads."""
