"""`adaptive` for precipitation: a censored logistic regression with block and station levels, learned as it goes.

`signs` reads the weather models, `terms` makes regressors of that, `rows` turns those into a `law`, and `learning`
updates the regression.
"""

from calibrator.models.rain.model import Rain

__all__ = ["Rain"]
