"""Simulated networks, runs and observations for the demo, tests and benchmarks."""
