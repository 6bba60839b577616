"""The methods of an analysis, as a paragraph for a paper."""

import numpy as np

from dormancy import _core
from dormancy.display import references
from dormancy.display.words import joined
from dormancy.inference.carry_over import PERSISTENT_SHARE
from dormancy.inference.formula import variables
from dormancy.inference.mixing import Mixing
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.verdicts.answers import SURE
from dormancy.survey.verdicts.study import MAIN, Study


def paragraph(study: Study) -> str:
    fit, survey, model = study.fit, study.fit.data, study.fit.model
    assert isinstance(model, LifeCycle) and fit.draws is not None
    subject = f" of {survey.species}" if survey.species else ""
    said = [
        f"We analysed the survey{subject} ({len(survey.patches):,} patches, years "
        f"{survey.times[0]} to {survey.times[-1]}) with dormancy {_core.VERSION}, which fits a "
        "hidden Markov model with data feedback (Le Coz et al. 2019).",
        f"Plants were in {survey.n_classes} classes ({survey.scale.description}) under a "
        f"{model.emission} law, and were taken to be "
        f"{'perennial' if study.evidence.perennial else 'annual'}. The hidden seed bank had "
        f"{model.banks(survey)} classes.",
    ]
    if survey.n_classes == 2:
        said.append("Plants were taken always to leave seeds (Pluntz et al. 2018).")
    if model.has_neighbours:
        said.append(f"Seeds could come from neighbours, defined as {model.neighbours}.")
    if named := list(variables(model.formulas["emergence"])):
        said.append(f"Emergence depended on {joined(named)}.")
    effects = [
        f"on {process.replace('_', ' ')} by "
        + joined([_unit(term.columns) for term in model.random_terms if term.process == process])
        for process in dict.fromkeys(term.process for term in model.random_terms)
    ]
    mixing, (chains, draws, _) = Mixing.of(fit.draws), fit.draws.shape
    said += [
        f"There were normal random effects {'; '.join(effects)}.",
        "The bank and any unsurveyed patch-years were summed out exactly, and the posterior was "
        f"sampled with the no-U-turn sampler (Hoffman and Gelman 2014), in {chains} chains of "
        f"{draws:,} draws with seed {fit.seed}. The largest R-hat was "
        f"{np.nanmax(mixing.r_hat):.3f}, and the smallest bulk effective size "
        f"{np.nanmin(mixing.bulk):,.0f} (Vehtari et al. 2021)"
        + ("." if fit.converged else ", so the chains had not converged."),
        "Rates are those of Le Coz (2019, section 7.4.1), given as posterior medians with "
        f"{100 * study.level:g}% credible intervals.",
        "A process was taken as shown if its posterior probability of being positive was at least "
        f"{SURE:.1%}, beyond Monte Carlo error. Dormancy also needed "
        + (
            "that no plant was missed, which we assumed."
            if study.whole_patches and not study.evidence.comebacks
            else "a comeback from a year in which the plants failed everywhere."
        ),
    ]
    if study.buried:
        said.append(
            "The share of buried seeds that lasted a year showed dormancy if its interval lay "
            f"above {PERSISTENT_SHARE:.0%}. An interval below that denied it, if it came from "
            "bags and there was no comeback."
        )
    if others := [name for name in study.outcomes if name != MAIN]:
        said.append(f"The analysis was repeated under other choices: {joined(others)}.")
    return " ".join(said)


def cited(study: Study) -> list[str]:
    found = [references.SAMPLER, references.THESIS, references.ARTICLE, references.CONVERGENCE]
    return sorted([*found, references.OCCUPANCY] if study.fit.data.n_classes == 2 else found)


def _unit(columns: tuple[str, ...]) -> str:
    return "-".join("year" if column == "time" else column for column in columns)
