"""Reading a germination trial from a table.

``trials`` has ``read_trial``. ``deciding`` makes every guess, and gives a ``TrialPlan``.
``assembly`` follows the plan, with the reader of its layout: ``by_visit``, ``by_interval``,
``by_column`` or ``by_seed``.
"""
