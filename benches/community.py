"""Many species on two cores, and the memory of many replicates."""

import dormancy as dm
from support.surveys import portal

from benches.harness import Row, best_times, field_data, in_fresh_process


def study(replicates):
    params = {"initial": 0, "germination": 0.5, "seed_rain": -2, "survival": 1}
    return dm.power(
        dm.OccupancyModel(), params, patches=100, times=15, replicates=replicates
    ).table()["power"][0]


def run():
    (_, few), (_, many) = (in_fresh_process(study, count) for count in (100, 1000))
    yield Row(
        "Peak memory of power, 1,000 replicates against 100",
        many / few,
        f"{many:.0f} against {few:.0f} MB",
        most=1.1,
    )
    model, surveys, tables = dm.AbundanceModel(neighbours=dm.within(20)), portal(field_data()), []
    one, two = best_times(
        *(
            lambda n=n: tables.append(dm.fit_many(model, surveys, threads=n).table())
            for n in (1, 2)
        ),
        rounds=1,
        warm_up=False,
    )
    assert tables[0].equals(tables[1])
    yield Row(
        "The Portal winter community, two cores: times one",
        one / two,
        f"{one:.0f} against {two:.0f} s",
        least=1.7,
    )
