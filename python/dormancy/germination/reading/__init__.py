"""Reading a germination trial from a table.

``trials`` has ``read_trial``. ``deciding`` makes every guess, and gives a ``TrialPlan``. The reader
of its layout then follows that plan: ``by_visit``, ``by_interval`` or ``by_seed``. A *set* is a
group of seeds that is counted together, such as a dish.
"""
