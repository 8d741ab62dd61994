"""Failures that a user can mend. Each message names the place, the cause and what to do."""


class CalibratorError(Exception):
    """A failure that the command line prints as one message, without a traceback."""


class SettingsError(CalibratorError):
    """The settings or the arguments are wrong."""


class InputError(CalibratorError):
    """An input cannot be found, read or understood."""


class UnavailableError(CalibratorError):
    """A server or a store does not answer, or is busy. Trying again may help."""


class StoreError(CalibratorError):
    """What is stored does not fit this program or these settings."""


class MissingError(InputError):
    """There is no such file, or not yet."""


class ModelError(CalibratorError):
    """A model failed, on some blocks or on all. A cycle raises this only after publishing the rest."""
