"""Arrays in, forecasts out: ensembles, blocks, replay, the dataset of a cycle, and backtests."""
