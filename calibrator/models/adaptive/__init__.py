"""The default model: a streaming, censored regression with block and station levels.

    speed = guidance + correction + scale × error

`guidance`, `correction` and `scale` give the terms of three `regression`s, and `shape` is the error's distribution.
`belief` forecasts from them, `learning` updates them, and `scenarios` and `unobserved` add the dependence in space
and time.
"""

from calibrator.models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
