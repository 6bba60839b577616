"""Users' files and frames to typed columns, and writing files.

``sources`` gives a grid of text, from ``delimited`` text, a ``workbook``, ``r_files`` or
``frames``, after ``archives`` has unpacked it. ``headers`` makes the grid a ``table``, and
``numbers``, ``years``, ``dates`` and ``labels`` parse its cells.
"""
