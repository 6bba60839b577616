"""dormancy power: how many patches and years a study needs."""

from typing import Annotated

from dormancy.cli import output
from dormancy.cli.flags import Seed, Threads, flag_groups, listed, option
from dormancy.cli.output import RunFlags
from dormancy.cli.saved import fit_file
from dormancy.cli.simulate import TruthFlags
from dormancy.cli.survey_flags import ModelFlags
from dormancy.display.page import png
from dormancy.loading import load
from dormancy.survey import power as studies
from dormancy.survey.power import REPLICATES


@flag_groups
def power(
    truth_flags: TruthFlags,
    model_flags: ModelFlags,
    run: RunFlags,
    patches: Annotated[str, option("N1,N2", "Numbers of patches to try.")] = "25,50,100",
    times: Annotated[str, option("N1,N2", "Numbers of years to try.")] = "10,20",
    missing: Annotated[str, option("X1,X2", "Shares of patch-years not surveyed.")] = "0",
    replicates: Annotated[int, option("N", "Simulated studies per design.")] = REPLICATES,
    level: Annotated[
        float, option("X", "Level of the intervals. The tests are at 1 minus this.")
    ] = 0.95,
    seed: Seed = 0,
    threads: Threads = None,
) -> None:
    """Find the chance of detecting dormancy and colonisation, by size of study."""
    run.check()
    counts = listed("--patches", patches)
    model, params, survey = truth_flags.truth(model_flags, max(counts, default=0), times=2)
    with run.runner(threads) as runner:
        result = studies.power(
            load(fit_file(truth_flags.saved)) if truth_flags.saved else model,
            params,
            patches=counts,
            times=listed("--times", times),
            missing=listed("--missing", missing),
            n_classes=survey.n_classes,
            replicates=replicates,
            level=level,
            seed=seed,
            threads=threads,
            executor=runner.executor,
            out=run.out,
        )
    if run.out is not None:
        output.write_folder(run.out, {"power": result.table()}, {"power.png": png(result.plot())})
    if run.as_json:
        output.print_json({"level": level, "power": result.table()})
    else:
        print(result)
