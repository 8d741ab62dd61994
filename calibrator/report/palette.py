"""Colours that the page and the plots share. All can be told apart with any common colour blindness."""

from calibrator.core.variables import Variable

# Okabe and Ito's hues, with their vermilion kept for the raw forecast. Lines differ by their dashes too.
MODELS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#808080", "#e69f00")
DASHES: tuple[tuple[int, ...], ...] = ((5, 2), (1, 2), (6, 2, 1, 2))
RAW = "#d55e00"

# Each darkens steadily, so that it reads in grey as well.
SPEED = ("#f8f6d8", "#bfe3b4", "#62bfbc", "#2b8cbe", "#2a519c", "#161f54")
MARGIN = ("#fdf1e3", "#f8c9a6", "#ec9087", "#c45c8c", "#823683", "#3b1657")
WARMTH = ("#fff6c9", "#fed976", "#fd9f45", "#ea5a2d", "#b5202f", "#650b2b")


def ramp_of(variable: Variable) -> tuple[str, ...]:
    return WARMTH if variable.family == "unbounded" else SPEED


def line_style(number: int) -> tuple[str, tuple[int, ...]]:
    """The colour and dashes of the model at this place in the list."""
    return MODELS[number % len(MODELS)], DASHES[(number - 1) % len(DASHES)] if number else ()
