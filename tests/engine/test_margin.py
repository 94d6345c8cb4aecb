"""A tolerance holds for 99 of 100 seeds on the sketching route, thanks to the check's margin."""

import numpy as np
import pytest

import cyarp
from helpers import error, with_spectrum

pytestmark = [
    pytest.mark.usefixtures("sketching"),
    pytest.mark.filterwarnings("ignore::cyarp.ToleranceWarning"),
]


def false_claims(method, rng):
    """How many of 200 calls report a tolerance that they have not met.

    Fast decay is the hard case: a residual of low rank makes the estimate noisiest. Half of the
    calls are free. The others must keep rows that miss the tolerance by a few percent.
    """
    A = with_spectrum(rng, 100, 400, 0.3 ** np.arange(100))
    rows = cyarp.row_id(A, 18, method="qr")
    least = error(A, rows.indices, rows.W)
    calls = [{"rtol": rtol} for rtol in np.geomspace(1e-9, 1e-10, 100)]
    calls += [
        {"rtol": share * least, "rank": 18, "keep": rows.indices}
        for share in np.linspace(0.9, 0.999, 100)
    ]
    results = [cyarp.row_id(A, method=method, rng=rng, **call) for call in calls]
    assert all(result.converged and result.route == "sketch" for result in results[:100])
    return sum(
        result.converged and error(A, result.indices, result.W) > call["rtol"]
        for call, result in zip(calls, results, strict=True)
    )


@pytest.mark.parametrize("method", [None, "arp", "skarp", "projarp"])
def test_99_of_100_seeds_meet_the_tolerance(method, rng):
    assert false_claims(method, rng) <= 1


def test_they_would_not_without_the_margin(rng, monkeypatch):
    monkeypatch.setattr("cyarp._base.linalg.standard_error", lambda terms: 0.0)
    assert false_claims(None, rng) > 10
