"""dormancy burial: from buried bags, or a sowing, to how long seeds last."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from dormancy.burial.findings import BurialFindings
from dormancy.burial.models import BurialModel
from dormancy.burial.reading import read_burial
from dormancy.cli import output
from dormancy.cli.flags import IntervalFlags, StartFlags, flag_groups, option
from dormancy.cli.output import OutputFlags
from dormancy.cli.reading import TableSource, flags_of, read_with_notices
from dormancy.inference.tasks import Runner


@dataclass(frozen=True)
@flags_of(read_burial)
class BurialSource(TableSource):
    """A file, and the options of ``read_burial``."""

    heading: ClassVar[str] = "Reading bags or a sowing"


@flag_groups
def burial(
    source: BurialSource,
    search: StartFlags,
    uncertainty: IntervalFlags,
    run: OutputFlags,
    decay: Annotated[str, option("LAW", "exponential or weibull.")] = "exponential",
    formula: Annotated[str, option("FORMULA", 'What the decay depends on, as "~ site".')] = "~ 1",
    plants: Annotated[
        float | None, option("N", "Give the years to clear a patch with this many plants a year.")
    ] = None,
    risk: Annotated[float, option("X", "Accepted chance of a plant after those years.")] = 0.05,
) -> None:
    """Fit buried bags of seeds, or a sowing: carry-over, half-life and years to clear.

    Rates have profile intervals, which --groups widens. --intervals sets those of the coefficients.
    """
    run.check()
    model = BurialModel(decay=decay, formula=formula)
    request = uncertainty.request(search.seed, Runner())
    data = read_with_notices(lambda: source.read_with(read_burial))
    fit = model.fit_quietly(data, search.options())
    findings = BurialFindings(fit, request, plants, risk)
    tables = findings.tables()
    run.write_fit(findings)
    if run.as_json:
        counts = {"units": len(data.rows), "seeds": int(data.buried.sum()), "decay": decay}
        output.print_json(output.fit_facts(findings) | tables | counts)
    else:
        print(findings.text())
