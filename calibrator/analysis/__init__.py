"""Studies of a site beside its cycle: full Bayesian fits, the paper's experiments, and verifying its stores."""
