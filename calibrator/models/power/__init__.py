"""Wind-farm power."""

from calibrator.models.raw import Raw


class Power(Raw):
    suits = ()
