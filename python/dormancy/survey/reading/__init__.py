"""Users' files and frames, read as they were saved.

Any table: ``sources`` (with ``decoding``, ``delimited``, ``workbook`` and ``frames``) gives a
grid of text, ``headers`` makes it a ``table``, and ``numbers``, ``years`` and ``labels`` parse
its cells. Surveys: ``layouts`` turns a table into records, and ``surveys`` assembles them.
"""

from dormancy.data.reading.matrices import read_matrix
from dormancy.data.reading.surveys import read_survey, read_surveys
from dormancy.data.reading.variables import read_table

__all__ = ["read_matrix", "read_survey", "read_surveys", "read_table"]
