"""The default model for winds and temperature: a streaming regression with block and station levels.

    value = blend of the weather models' guidance + correction + scale × error

`guidance`, `blend`, `correction` and `scale` give the terms of four kinds of `regression`, and `shape` is the error's
distribution. `belief` forecasts from them, at stations or `unobserved` places, and `learning` updates them.
"""

from calibrator.models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
