"""Wind-farm power. Inside, every output is a share of the farm's capacity."""

from calibrator.models.power.model import Power

__all__ = ["Power"]
