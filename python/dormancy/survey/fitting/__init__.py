"""The methods of fitting a survey, and the warnings on a fit."""
