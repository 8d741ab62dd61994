"""The six models of Gomes, Fonseca, Gonçalves and Ruiz-Cárdenas (arXiv 1909.12862), as settings of one engine."""

from calibrator.models.interface import Model
from calibrator.models.paper.filter_model import FilterModel
from calibrator.models.paper.mcmc_model import McmcModel
from calibrator.models.paper.settings import PAPER_MODELS, McmcSettings, PaperSettings, Variant

__all__ = ["PAPER_MODELS", "McmcSettings", "PaperSettings", "paper_model"]


def paper_model(name: str, settings: PaperSettings, mcmc: McmcSettings | None = None) -> Model:
    """One of `PAPER_MODELS`, inferred by the filter or, given `mcmc`, by Markov chains."""
    variant = Variant.named(name, settings)
    return FilterModel(variant) if mcmc is None else McmcModel(variant, mcmc)
