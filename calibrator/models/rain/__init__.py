"""Precipitation."""

from calibrator.models.raw import Raw


class Rain(Raw):
    suits = ()
