"""Reading surveys from a table, by ``read_survey`` and ``read_surveys`` in ``surveys``.

``turning`` and ``joining`` give each row its patch. ``deciding`` then makes a plan of the table,
``records`` follows it, ``assembly`` makes surveys of the records, and ``sense`` checks them.
"""
