"""The priors of a sampled fit, in words."""

from dormancy.inference.estimate import Estimate
from dormancy.inference.priors import EFFECT_SD, SD_SCALE
from dormancy.survey.fitting.sampling import is_positive, usual_priors
from dormancy.survey.results.fitted import design_of


def priors_in_words(fit: Estimate) -> str:
    if fit.posterior is None:
        return ""
    design = design_of(fit, "priors")
    given = design.model.priors
    normal = usual_priors(design) | {n: prior for n, prior in given.items() if ":sd(" not in n}
    listed = "; ".join(f"{name} {mean:g}, {sd:g}" for name, (mean, sd) in normal.items())
    text = (
        f"Normal priors, as mean and standard deviation: {listed}. Other coefficients have 0, "
        f"{EFFECT_SD:g}, per level or per two standard deviations."
    )
    if any(is_positive(design, slot) for slot in design.slots):
        text += " Germination is kept above 0."
    if terms := design.model.random_terms:
        scales = "; ".join(f"{term.name} {given.get(term.name, SD_SCALE):g}" for term in terms)
        text += f" Half-normal scales: {scales}."
    return text
