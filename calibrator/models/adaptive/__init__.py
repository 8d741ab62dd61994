"""The default model: a streaming, censored regression with block and station levels."""

from calibrator.models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
