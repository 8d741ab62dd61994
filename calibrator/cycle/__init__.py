"""The steps of a cycle and of a backtest as plain functions, and the site's settings."""
