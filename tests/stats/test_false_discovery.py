from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from monitor.stats.false_discovery import step_up

hurdles = st.lists(st.floats(0, 9) | st.integers(0, 9).map(float), max_size=7)


def test_it_is_benjamini_and_hochbergs_procedure_on_the_inverse_e_values():
    rng = np.random.default_rng(1)
    for _ in range(50):
        factors = rng.uniform(size=200) ** rng.uniform(1, 8)
        by_scipy = (false_discovery_control(factors) <= 0.05).sum()
        assert step_up(factors / (0.05 / 200)).rejected == by_scipy


@given(hurdles)
def test_it_rejects_the_largest_self_consistent_set(values):
    sizes = [
        size
        for size in range(len(values) + 1)
        for chosen in combinations(values, size)
        if all(hurdle < size for hurdle in chosen)
    ]
    assert step_up(values).rejected == max(sizes)


@given(hurdles)
def test_reach_is_what_one_certain_hypothesis_would_bring(values):
    assert step_up(values).reach == step_up([*values, 0.0]).rejected
