"""The six models of Gomes, Fonseca, Gonçalves and Ruiz-Cárdenas (arXiv 1909.12862), as settings of one engine.

    the model       `settings` (its Table 1), `design` (F′, H and the transform), `priors`
    rain            `families` (what differs from the wind), `history` (which totals count)
    the filter      `filtering` at given λ, φ and β, which `tracking` follows; `filter_model`
    MCMC            `gains` and `smoothing` draw θ, inside the `sampler`; `chains`, `posterior`, `mcmc_model`
    the forecast    `predictive`, with the errors' `persistence`

Kernels use the equations' letters. Elsewhere the names are the wind's, so that an amount of rain is a speed too:

    y   speed       λ   power        θ    coefficients, or over time a path
    x   latent      φ   decay        W    evolution
    c   calm        S²  spread       F′θ  level
    F′  regressors  H   correlation  κ    spread_ratio, β1 / β0; not the paper's κ_t
"""

from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.interface import Model
from calibrator.models.paper.families import HABITS
from calibrator.models.paper.filter_model import FilterModel
from calibrator.models.paper.mcmc_model import McmcModel
from calibrator.models.paper.settings import PAPER_MODELS, McmcSettings, PaperSettings, Variant

__all__ = ["PAPER_MODELS", "PAPER_SUITS", "McmcSettings", "PaperSettings", "paper_model"]
PAPER_SUITS: tuple[Family, ...] = tuple(HABITS)


def paper_model(
    name: str, settings: PaperSettings, mcmc: McmcSettings | None = None, variable: Variable = WIND
) -> Model:
    """One of `PAPER_MODELS`, inferred by the filter or, given `mcmc`, by Markov chains."""
    variant = Variant.named(name, settings, variable)
    return FilterModel(variant, variable) if mcmc is None else McmcModel(variant, mcmc, variable)
