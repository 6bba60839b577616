"""A table to a trial.

``trials`` is the door, and ``assembly`` does the work. It picks the reader of the table's layout:
``by_visit``, ``by_interval``, ``by_column`` or ``by_seed``. ``columns`` finds their roles.
"""
