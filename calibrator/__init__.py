"""Calibrated wind forecasts from a weather model and weather stations."""
