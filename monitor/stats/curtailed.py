"""The size of the curtailed one-arm test: Wang and Boukai (2025), section 1.

With X binomial on N* patients, P(X > k*) is at most alpha under the null, and at least the power.
"""

from functools import lru_cache
from math import floor

from monitor.stats.monotone_search import least_count
from monitor.stats.tails import binomial_at_least

MOST_CASES = 50_000


@lru_cache(maxsize=1024)
def curtailed_size(
    null_risk: float, raised_risk: float, alpha: float, power: float
) -> tuple[int, int] | None:
    """The least N*, with its k*, for which "more than k* cases" has the size and the power.

    None if k* would pass MOST_CASES.

    >>> curtailed_size(0.1, 0.3, 0.05, 0.8)
    (25, 5)
    """
    patients = 0
    for k in range(MOST_CASES):
        # More patients only add false alarms, so for each k try the fewest that give the power.
        patients = _fewest_patients(k, raised_risk, power, patients + floor(1 / raised_risk))
        if binomial_at_least(k + 1, float(patients), null_risk) <= alpha:
            return patients, k
    return None


def _fewest_patients(k: int, risk: float, power: float, guess: int) -> int:
    patients = least_count(
        lambda n: binomial_at_least(k + 1, float(n), risk) >= power, k + 1, guess=guess
    )
    assert patients is not None
    return patients
