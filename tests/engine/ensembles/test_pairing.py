"""The fractional occupations of one pair."""

import numpy as np
import pytest

from ase_reks.engine.ensembles.pairing import optimal_pair


@pytest.mark.parametrize("delta", [0.0, 0.4, 5.0])
@pytest.mark.parametrize("gap", [-0.3, -0.01, 0.0, 0.02, 0.4, 3.0])
@pytest.mark.parametrize("exchange", [-0.01, 0.003, 0.1])
def test_occupations_minimise_the_paired_singlet(delta, gap, exchange):
    found = optimal_pair(gap, exchange, delta).shares() @ [0.0, gap, exchange]
    n_b = np.concatenate([np.geomspace(1e-14, 1, 3000), 2 - np.geomspace(1e-14, 1, 3000)])
    x = n_b * (2 - n_b)
    scan = n_b / 2 * gap - x ** (1 - (x + delta) / (2 + 2 * delta)) * exchange
    assert found == pytest.approx(scan.min(), abs=1e-6)
    assert found <= scan.min() + 1e-14


def test_a_tiny_occupation_is_resolved():
    small, smaller = (optimal_pair(gap, 0.001, 0.4).occupations[1] for gap in (0.5, 1.0))
    assert small < 1e-15
    assert small / smaller == pytest.approx(2**7)  # n_b falls as the gap to the power 2 (1 + δ) / δ


@pytest.mark.parametrize("gap", [-0.2, 0.0, 0.03, 0.5])
def test_a_complex_step_gives_the_minimums_response(gap):
    ahead, behind = (optimal_pair(gap + step, 0.05 - step, 0.4).shares() for step in (1e-7, -1e-7))
    slopes = optimal_pair(gap + 1e-20j, 0.05 - 1e-20j, 0.4).shares().imag / 1e-20
    assert slopes == pytest.approx((ahead - behind) / 2e-7, rel=1e-5, abs=1e-8)
