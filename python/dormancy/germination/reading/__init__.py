"""A table to a trial.

``trials`` is the door. ``deciding`` makes every guess, and gives a ``Plan``. ``assembly`` follows
it, with the reader of its layout: ``by_visit``, ``by_interval``, ``by_column`` or ``by_seed``.
"""
