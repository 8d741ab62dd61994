"""Scores and diagnostics."""

from typing import TYPE_CHECKING

from calibrator.core.exports import on_first_use

if TYPE_CHECKING:
    from calibrator.verify.verification import verify

__all__ = ["verify"]
__getattr__ = on_first_use(__name__, {"verify": "calibrator.verify.verification"})
