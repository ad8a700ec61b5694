import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import maximin_jax as mx


def test_baselines(triangle, square):
    assert pdist(mx.baselines.sobol(triangle, 100, scramble=False)).min() == pytest.approx(
        0.011, 0.01
    )
    uniform = [pdist(mx.baselines.uniform(triangle, 100, key)).min() for key in range(200)]
    # The closest of m pairs in an area A is near sqrt(A / 4m), and varies by half of that.
    assert np.mean(uniform) == pytest.approx((0.5 / 4 / 4950) ** 0.5, rel=4 * 0.53 / 200**0.5)

    plain, improved = (mx.baselines.truncated_lhs(square, 40, steps=steps) for steps in (0, 5000))
    assert np.array_equal(np.sort(np.floor(40 * improved), axis=0).T, [np.arange(40)] * 2)
    assert pdist(improved).min() > 2 * pdist(plain).min()
    cut = mx.baselines.truncated_lhs(triangle, 100)
    assert 85 < len(cut) < 115 and (cut[:, 0] > cut[:, 1]).all()


def test_sobol_takes_each_candidate_once():
    table = np.random.default_rng(0).random((50, 2))
    chosen = mx.baselines.sobol(mx.Domain.from_candidates(table), 20)
    assert len(set(cdist(chosen, table).argmin(axis=1))) == 20
