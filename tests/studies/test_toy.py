import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from validation.toy import exact_ln_b, toy_model


@given(st.floats(-15, 25), st.sampled_from([0, 2]))
def test_closed_form_matches_quadrature(total, power):
    integral, _ = quad(lambda mu: (power + 1) * mu**power * np.exp(mu * total - 5 * mu**2), 0, 1)
    assert exact_ln_b(np.array([total]), power)[0] == pytest.approx(np.log(integral), abs=1e-6)


def test_only_the_correct_prior_is_calibrated(tmp_path):
    finding = toy_model(data_sets=3000, nested=8)
    assert all(finding.claims.values()), finding.numbers
    finding.write(tmp_path / "toy.png", tmp_path / "toy.json")
    assert (tmp_path / "toy.png").stat().st_size < 100_000
