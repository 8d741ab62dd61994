"""Every model, by its name. Nothing else knows one from another."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from calibrator.core.variables import Family, Variable
from calibrator.models.adaptive import Adaptive
from calibrator.models.climatology import Climatology
from calibrator.models.emos import Emos
from calibrator.models.interface import Model
from calibrator.models.linked import linked
from calibrator.models.paper import PAPER_MODELS, PAPER_SUITS, McmcSettings, PaperSettings, paper_model
from calibrator.models.paper.settings import Variant
from calibrator.models.power import Power
from calibrator.models.rain import Rain
from calibrator.models.raw import Raw


class Entry(NamedTuple):
    builders: Mapping[Family, Callable[..., Model]]  # for each family that it suits
    spatial: bool = False  # whether it can forecast a field
    from_paper: bool = False  # whether `[paper]` and `[mcmc]` apply
    self_linked: bool = False  # whether it learns its scenarios' dependence by itself


def _of(*classes: Any, **traits: bool) -> Entry:
    return Entry({family: one for one in classes for family in one.suits}, **traits)


def _from_paper(name: str) -> Entry:
    builders = dict.fromkeys(PAPER_SUITS, partial(paper_model, name))
    return Entry(builders, Variant.named(name, PaperSettings()).spatial, from_paper=True)


MODELS = {
    "adaptive": _of(Adaptive, Power, Rain, spatial=True, self_linked=True),
    **{name: _from_paper(name) for name in PAPER_MODELS},
    "emos": _of(Emos),
    "climatology": _of(Climatology),
    "raw": _of(Raw),
}


def suited_to(variable: Variable) -> list[str]:
    return [name for name, entry in MODELS.items() if variable.family in entry.builders]


def build_model(name: str, variable: Variable, paper: PaperSettings, mcmc: McmcSettings | None = None) -> Model:
    """The paper's models are filters unless given `mcmc`."""
    entry = MODELS[name]
    assert variable.family is not None
    options = {"settings": paper, "mcmc": mcmc} if entry.from_paper else {}
    model = entry.builders[variable.family](variable=variable, **options)
    return model if entry.self_linked else linked(model)
