"""A table to surveys.

``surveys`` is the door. ``layouts`` and ``matrix_layout`` turn the table into records, and
``assembly`` makes surveys of those.
"""
