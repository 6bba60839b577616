"""The text summaries, HTML reports and plots of a model fitted to a survey."""
