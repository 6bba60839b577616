"""Users' files and frames to typed columns, and writing files.

``sources`` (with ``decoding``, ``delimited``, ``workbook`` and ``frames``) gives a grid of text,
``headers`` makes it a ``table``, and ``numbers``, ``years``, ``dates`` and ``labels`` parse its
cells.
"""
