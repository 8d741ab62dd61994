"""What tests and benchmarks share: real servers on loopback, and site files."""
