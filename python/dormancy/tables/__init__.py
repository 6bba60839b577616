"""Reading users' files and frames into typed columns, and writing files.

``sources`` loads a *grid*: the cells of a file as text, with no header yet. ``headers`` makes the
grid a ``table``, and ``numbers``, ``dates`` and ``labels`` parse its cells.
"""
