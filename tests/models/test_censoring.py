import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from calibrator.models import censoring
from calibrator.models.normal import mean_below

POWERS = st.sampled_from([-1.0, -0.3, 0.0, 1e-9, 0.5, 1.0, 2.0])


@given(st.floats(0.01, 80), POWERS)
def test_box_cox_agrees_with_scipy_and_inverts(speed, power):
    latent = censoring.box_cox(speed, power)
    assert latent == pytest.approx(special.boxcox(speed, power), rel=1e-12, abs=1e-15)
    assert censoring.inverse_box_cox(latent, power) == pytest.approx(speed, rel=1e-9)


def test_the_inverse_outside_the_transforms_range():
    assert censoring.inverse_box_cox(-3.0, 0.5) == 0
    assert censoring.inverse_box_cox(3.0, -0.5) == np.inf


@given(st.floats(-500, 8))
def test_the_distribution_function_far_into_the_tail(z):
    assert censoring.normal_cdf(z) == pytest.approx(special.ndtr(z), rel=1e-10, abs=1e-300)
    assert censoring.log_normal_cdf(z) == pytest.approx(special.log_ndtr(z), rel=1e-10, abs=1e-15)


@pytest.mark.parametrize("z", [-200.0, -30.01, -29.99, -8.0, -1.0, 0.0, 3.0])
def test_moments_below_agree_with_quadrature(z):
    def moment(power):
        """Of the distance below z, up to a common factor."""
        return integrate.quad(lambda gap: gap**power * np.exp(z * gap - gap**2 / 2), 0, 40 / max(-z, 1), epsabs=0)[0]

    gap, square = moment(1) / moment(0), moment(2) / moment(0)
    assert censoring.moments_below(z) == pytest.approx((z - gap, square - gap**2), rel=1e-5)
    assert mean_below(np.array(z)) == pytest.approx(z - gap, rel=1e-7)
