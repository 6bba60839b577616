"""Reading surveys from a table, by ``read_survey`` and ``read_surveys`` in ``surveys``.

``reshaping`` gives each row its patch. ``deciding`` then makes a plan of the table, ``records``
follows it, ``filling`` makes each species' array of the records, and ``checks`` tests the result.
"""
