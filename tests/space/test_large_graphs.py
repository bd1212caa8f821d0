"""A table of addresses past its limit is refused early, and is never taken for an empty space."""

import numpy as np
import pytest
from constrained import random_case

import fockmpi as fm
from fockmpi.measure.images import spaces_reached
from fockmpi.space import layers
from fockmpi.space.rules import Counter, Rules


@pytest.mark.parametrize(
    ("weights", "value", "modulo"),
    [(np.arange(100_000) % 97 + 1, 250, 0), (np.arange(100_000) + 1, 100_000, 0), (np.arange(100_000) + 1, 0, 299)],
)
def test_a_long_law_is_refused_after_few_modes(weights, value, modulo):
    modes, built = len(weights), []
    law = Counter(np.arange(modes), weights, value, value, modulo, exact=True)
    rules = Rules(np.ones(modes, np.int64), np.ones(modes, bool), np.zeros(modes, np.int64), (law,))
    with pytest.raises(layers.GraphTooLarge):
        built.extend(layers.layers(rules, layers.MAX_SLOTS))
    assert len(built) < 100


def test_only_a_table_past_the_limit_is_refused():
    for seed in range(25):
        rules = random_case(seed).space().basis.rules
        slots = sum(len(layer.node) + 1 for layer in layers.layers(rules, layers.MAX_SLOTS))
        assert len(list(layers.layers(rules, slots))) == rules.modes
        with pytest.raises(layers.GraphTooLarge):
            list(layers.layers(rules, slots - 1))


def test_a_neighbour_past_the_limit_is_not_left_out(monkeypatch):
    a = fm.Fermions("a", None, 12)
    space = fm.Space(a, constraints=[fm.Constraint(fm.one_body(np.diag(2 ** np.arange(12)), a), 0)])
    assert spaces_reached(a.annihilate(0), space) == []
    monkeypatch.setattr(layers, "MAX_LABEL_ENTRIES", 100)
    with pytest.raises(layers.GraphTooLarge):
        spaces_reached(a.create(10), space)
    with pytest.raises(layers.GraphTooLarge):
        fm.apply(a.create(9), space.random_state(0))
