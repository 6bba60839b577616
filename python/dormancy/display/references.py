"""The publications that reports cite."""

#: The source of the abundance model.
ARTICLE = (
    "Le Coz S., Cheptou P.-O. and Peyrard N. (2019). A spatial Markovian framework for estimating "
    "regional and local dynamics of annual plants with dormancy. Theoretical Population Biology "
    "127, 120-132. doi:10.1016/j.tpb.2019.03.002"
)
THESIS = (
    "Le Coz S. (2019). Modélisation de la dynamique des adventices dans un agroécosystème. "
    "PhD thesis, Université Toulouse 3 Paul Sabatier."
)
OCCUPANCY = (
    "Pluntz M., Le Coz S., Peyrard N., Pradel R., Choquet R. and Cheptou P.-O. (2018). A general "
    "method for estimating seed dormancy and colonisation in annual plants from the observation "
    "of existing flora. Ecology Letters 21, 1311-1318. doi:10.1111/ele.13097"
)
SAMPLER = (
    "Hoffman M. D. and Gelman A. (2014). The No-U-Turn Sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623."
)
CONVERGENCE = (
    "Vehtari A., Gelman A., Simpson D., Carpenter B. and Bürkner P.-C. (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian "
    "Analysis 16, 667-718."
)
PREPRINT = (
    "Bacave H., Cheptou P.-O. and Peyrard N. (2024). Interacting Partially Observable DBN to model "
    "the dynamics of partially observable metapopulations: opportunities and open challenges. "
    "Preprint hal-04694779."
)
GERMINATION = (
    "Csilléry K., Charlet de Sauvage J., Caduff M., Alt J., Bison M., Celik M., Ponta N. and "
    "Wegmann D. Gene-environment interactions govern early regeneration in fir and beech: evidence "
    "from participatory provenance trials across Europe. Supplementary materials."
)
TIME_TO_EVENT = (
    "Ritz C., Pipper C. B. and Streibig J. C. (2013). Analysis of germination data from "
    "agricultural experiments. European Journal of Agronomy 45, 1-6."
)
