"""A table to surveys.

``surveys`` is the door. ``deciding`` makes a plan of the table, from the options and ``clues``.
``records`` follows that plan, and ``assembly`` makes surveys of the records.
"""
