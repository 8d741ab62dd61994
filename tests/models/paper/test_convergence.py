import numpy as np
import pytest
from scipy.signal import lfilter

from calibrator.models.paper.convergence import effective_size, r_hat


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("rho", "shift", "stretch"), [(0, 0, 1), (0.9, 0, 1), (0.5, 0.5, 1), (0.5, 0, 3)])
def test_diagnostics_agree_with_arviz(rho, shift, stretch):
    import arviz

    draws = lfilter([1], [1, -rho], np.random.default_rng(0).standard_normal((3, 1001))).round(1)  # with ties
    draws[0] = shift + stretch * draws[0]
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), abs=1e-4)
    assert effective_size(draws) == pytest.approx(arviz.ess(draws), rel=0.03)


def test_a_chain_that_never_moves_has_not_converged():
    assert r_hat(np.ones((2, 50))) == np.inf
    assert effective_size(np.ones((2, 50))) == 1
