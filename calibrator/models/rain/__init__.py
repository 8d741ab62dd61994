"""`adaptive` for precipitation."""

from calibrator.models.rain.model import Rain

__all__ = ["Rain"]
