"""The statistic of MaxSPRT. Looks, critical values and plans all compute it here.

Kulldorff et al. (2011), Sequential Analysis 30:58-78; Silva (2014), Sigmae 3(2):68-87, restates the
Poisson form. It is the log-likelihood ratio (LLR) of the likeliest relative risk of 1 or more, so
it is 0 unless there are more cases than expected. The rule that uses it is in `methods/maxsprt.py`.

At a look, `null.llr(cases)` calls `poisson_llr` or `binomial_llr`. Two nulls that the papers lack
have no closed form, and `null_counts.py` maximises their likelihood numerically: events under
several ratios, and tables of reports. With spending, where the statistic sets no limit, tables
show the Poisson form.
"""

from math import log, log1p

import numpy as np

from monitor.stats.distributions import Numbers


def poisson_llr(cases: Numbers, expected: Numbers, dispersion: float = 1.0) -> Numbers:
    """(μ − c) + c ln(c / μ), for c cases where μ > 0 are expected: Silva's equation 5.

    A `dispersion` d over 1 is our extension. The count is then negative binomial, of size
    s = μ / (d − 1), and the LLR is that of c cases and s others, with null odds of d − 1.

    >>> round(poisson_llr(5, 1.0), 4), poisson_llr(1, 5.0)  # 1 − 5 + 5 ln 5
    (4.0472, 0.0)
    >>> round(poisson_llr(120, 100.0), 2), round(poisson_llr(120, 100.0, dispersion=2), 2)
    (1.88, 0.91)
    """
    if dispersion == 1:
        return _if_excess(cases, expected, deviance(cases, expected))
    odds = dispersion - 1
    size = expected / odds
    others = (cases + size) / dispersion
    return _if_excess(cases, expected, deviance(cases, others * odds) + deviance(size, others))


def binomial_llr(cases: Numbers, events: Numbers, odds: Numbers) -> Numbers:
    """c ln(c / μ) + (n − c) ln((n − c) / (n − μ)), for c cases among n events, with mean μ.

    `odds` are those of a case under the null: 1 / z, for Kulldorff's matching ratio z.

    >>> round(binomial_llr(8, 10, odds=1.0), 4)  # 8 ln(8 / 5) + 2 ln(2 / 5)
    1.9274
    """
    expected, others = events * odds / (1 + odds), events / (1 + odds)
    # The linear terms of the two deviances cancel, and leave the formula.
    llr = deviance(cases, expected) + deviance(events - cases, others)
    return _if_excess(cases, expected, llr)


def conditional_llr(cases: Numbers, history_cases: int, time_ratio: Numbers) -> Numbers:
    """The LLR of CMaxSPRT: Li and Kulldorff (2010), Statistics in Medicine 29:284-295.

    Given the cases of both periods, those under surveillance are binomial. Their odds are
    `time_ratio`, the person-time under surveillance over the historical person-time.

    >>> round(conditional_llr(10, 20, 0.2), 4)  # 10 ln(10 / 5) + 20 ln(20 / 25)
    2.4686
    """
    return binomial_llr(cases, cases + history_cases, time_ratio)


def deviance(count: Numbers, mean: Numbers) -> Numbers:
    """count · ln(count / mean) − count + mean. log1p keeps it precise where the two are close."""
    gap = count - mean
    if not isinstance(gap, float):  # an array; on one number numpy is several times slower
        log_ratio = np.log1p(np.maximum(gap / mean, 1e-16 - 1))  # finite at a count of 0
    elif abs(gap) < mean / 2:
        log_ratio = log1p(gap / mean)
    else:
        log_ratio = log(count) - log(mean) if count else 0.0
    return count * log_ratio - gap


def _if_excess(cases: Numbers, expected: Numbers, llr: Numbers) -> Numbers:
    if isinstance(llr, float):
        return llr if cases > expected else 0.0
    return np.where(cases > expected, llr, 0.0)
