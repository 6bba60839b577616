"""Reading surveys from a table. ``surveys`` has ``read_survey`` and ``read_surveys``.

The steps: ``reshaping`` gives each row its patch, ``deciding`` finds each column's role,
``records`` lists the values, ``filling`` makes each species' array, and ``checks`` tests it.
"""
