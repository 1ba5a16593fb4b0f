"""The limit on each key's share of the shared state."""

from collections import Counter

import numpy as np
import pytest

from ocp_stream.conformal.contextual.shares import WINDOW, Shares


def healthy(keys, steps, rate=0.1):
    misses = np.random.default_rng(0).random((steps, keys)) < rate
    return [(str(key), int(missed)) for step in misses for key, missed in enumerate(step)]


def after(labels):
    shares = Shares([0.1])
    return shares, [shares.hears(*label) for label in labels]


def literal(labels, alphas):
    window, refused = [], 0
    for key, missed in labels:
        own, others = ([m for k, m in window if (k == key) == mine] for mine in (True, False))
        within = True
        if own and others:
            counts = Counter(k for k, _ in window)
            typical = np.mean([counts[k] for k, _ in window if k != key])
            within = len(own) <= 4 * typical + len(window) / 16
            for bit, alpha in enumerate(alphas):
                low, high = sorted([alpha, np.mean([m >> bit & 1 for m in others])])
                slack, misses = alpha * len(window) / 10 + 3, sum(m >> bit & 1 for m in own)
                within &= low * len(own) - slack <= misses <= high * len(own) + slack
        refused += not within
        heard = within or refused >= len(others) / 8
        if heard:
            window, refused = [*window, (key, missed)][-64:], refused * within
        yield heard


def test_it_is_the_stated_rule_and_survives_a_restore(monkeypatch):
    monkeypatch.setattr("ocp_stream.conformal.contextual.shares.WINDOW", 64)
    rng, alphas, heard = np.random.default_rng(0), (0.31, 0.107), []
    keys = rng.choice(4, 1500, p=[0.75, 0.1, 0.1, 0.05])
    misses = rng.random((1500, 1)) < np.array([1, 3, 0, 1])[keys, None] * alphas
    labels = list(zip(map(str, keys), (misses @ [1, 2]).tolist(), strict=True))
    shares = Shares(alphas)
    for label in labels:
        heard.append(shares.hears(*label))
        state, shares = shares.state(), Shares(alphas)
        shares.load(state)
    assert heard == list(literal(labels, alphas))
    assert 0.2 < np.mean(heard) < 0.8


@pytest.mark.parametrize("keys", [1, 5, 50, 3000])
@pytest.mark.parametrize("rate", [0.0, 0.1, 0.7])
def test_keys_that_are_alike_are_heard(keys, rate):
    _, heard = after(healthy(keys, 6000 // keys) + healthy(keys, 6000 // keys, rate))
    assert np.mean(heard) > 0.97


@pytest.mark.parametrize(("missed", "most"), [(1, 50), (0, 300)])
def test_little_of_a_flood_is_heard(missed, most):
    shares, _ = after(healthy(50, 50))
    assert sum(shares.hears("flood", missed) for _ in range(5000)) < most


def test_a_stray_label_does_not_hold_back_the_only_real_key():
    _, heard = after([("test", 0), *healthy(1, WINDOW)])
    assert all(heard)
