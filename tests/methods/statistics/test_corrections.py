import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from cohort.methods.statistics.cells import corrected


@pytest.mark.parametrize(("correction", "method"), [("holm", "holm"), ("fdr", "fdr_bh")])
@pytest.mark.parametrize("n_tests", [1, 2, 19, 5000])
def test_corrections_equal_statsmodels_to_the_last_bit(correction, method, n_tests):
    distinct = np.random.default_rng(n_tests).random(n_tests) ** 8
    with_ties = np.r_[distinct.round(3), 0.0, 1.0]
    for p in (distinct, with_ties):
        np.testing.assert_array_equal(corrected(p, correction), multipletests(p, method=method)[1])
