"""The ambiguity sets on their own, on a vector of losses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import fastminimax as fmm

from .reference import SETS, price, spectrum

every_set = pytest.mark.parametrize("ambiguity", SETS, ids=repr)
LOSSES = np.random.default_rng(0).exponential(size=50)
GROUPS = np.arange(50) % 4


@every_set
@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_worst_case_is_feasible_and_attains_the_risk(ambiguity, decimals):
    rng = np.random.default_rng(decimals)
    for n in 1, 2, 7, 5000:
        losses, groups = rng.normal(size=n).round(decimals), rng.integers(0, 3, n)
        for weights in None, rng.lognormal(size=n) * (np.arange(n) % 5 < 4):
            q = ambiguity.worst_case(losses, weights, groups)
            payoff = q @ losses - price(ambiguity, q, weights, groups)
            assert ambiguity.risk(losses, weights, groups) == pytest.approx(payoff, abs=1e-11)


@every_set
def test_integer_weights_equal_repeated_and_dropped_rows(ambiguity):
    counts = np.arange(50) % 3
    counts[:3] = 1000
    rows = np.repeat(np.arange(50), counts)
    risk = ambiguity.risk(LOSSES[rows], groups=GROUPS[rows])
    assert ambiguity.risk(LOSSES, counts, GROUPS) == pytest.approx(risk, rel=1e-10)
    q = np.bincount(rows, ambiguity.worst_case(LOSSES[rows], groups=GROUPS[rows]), 50)
    assert_allclose(ambiguity.worst_case(LOSSES, counts, GROUPS), q, atol=1e-10)


@every_set
def test_tied_losses_share_their_weight(ambiguity):
    assert ambiguity.risk(np.full(8, 3.0), groups=np.arange(8) % 2) == pytest.approx(3)
    q = ambiguity.worst_case(np.tile([1.0, 5.0], 4), groups=np.arange(8) % 4)
    assert_allclose(q, np.tile(q[:2], 4), atol=1e-15)


@every_set
def test_adding_a_million_to_the_losses_adds_it_to_the_risk(ambiguity):
    risk = ambiguity.risk(LOSSES + 1e6, groups=GROUPS)
    assert risk - 1e6 == pytest.approx(ambiguity.risk(LOSSES, groups=GROUPS), abs=1e-8)


@pytest.mark.parametrize(
    "ambiguity",
    [
        *(ball(r) for ball in (fmm.ChiSquareBall, fmm.KLBall, fmm.TVBall) for r in (0, 1e-40)),
        fmm.TVBall(1e-14),
        fmm.CVaR(1),
        fmm.Extremile(1),
        fmm.ESRM(0),
        fmm.ESRM(1e-14),
        fmm.KLPenalty(1e14),
    ],
    ids=repr,
)
def test_the_weakest_adversary_gives_the_mean(ambiguity):
    assert ambiguity.risk(LOSSES) == pytest.approx(LOSSES.mean(), rel=1e-12)
    assert_allclose(ambiguity.worst_case(LOSSES), 1 / 50)


@pytest.mark.parametrize(
    "ambiguity",
    [
        fmm.CVaR(1e-3),
        fmm.ChiSquareBall(49),
        fmm.KLBall(np.log(50)),
        fmm.KLBall(1e4),
        fmm.KLPenalty(1e-14),
        fmm.TVBall(0.98),
        fmm.TVBall(3),
        fmm.Extremile(1e6),
        fmm.ESRM(1e6),
    ],
    ids=repr,
)
def test_the_strongest_adversary_gives_the_maximum(ambiguity):
    assert ambiguity.risk(LOSSES) == pytest.approx(LOSSES.max(), rel=1e-12)
    assert ambiguity.worst_case(LOSSES)[LOSSES.argmax()] == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_kl_at_any_scale_of_the_losses(scale):
    losses = scale * LOSSES
    expected = 2 * (logsumexp(losses / 2) - np.log(50))
    assert fmm.KLPenalty(2).risk(losses) == pytest.approx(expected, rel=1e-12, abs=1e-14)
    for radius in 1e-9, 0.3, np.log(50) - 1e-6:
        ball = fmm.KLBall(radius)
        assert ball.risk(losses) == pytest.approx(scale * ball.risk(LOSSES), rel=1e-10)


def test_a_small_kl_ball_adds_a_multiple_of_the_standard_deviation():
    excess = fmm.KLBall(1e-12).risk(LOSSES) - LOSSES.mean()
    assert excess == pytest.approx(np.sqrt(2e-12) * LOSSES.std(), rel=1e-5)


@pytest.mark.parametrize("ambiguity", [fmm.Extremile(2.5), fmm.ESRM(4)], ids=repr)
def test_spectral_risk_weighs_the_sorted_losses(ambiguity):
    assert ambiguity.risk(LOSSES) == pytest.approx(np.sort(LOSSES) @ spectrum(ambiguity, 50))


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b", "b", "a"],
        [("x", 1), ("x", 2), ("x", 2), ("x", 1)],
        [None, 1, 1, None],
        ["1", 1, 1, "1"],
        np.array([-7.5, 1e9, 1e9, -7.5]),
        pd.Series(["a", "b", "b", "a"], dtype="category", index=[9, 3, 5, 1]),
    ],
    ids=["strings", "tuples", "none", "mixed", "floats", "categorical"],
)
def test_worst_group_takes_any_hashable_labels(labels):
    assert fmm.WorstGroup().risk([1, 2, 6, 3], groups=labels) == 4
    assert_allclose(fmm.WorstGroup().worst_case([1, 2, 6, 3], groups=labels), [0, 0.5, 0.5, 0])


def test_a_group_of_zero_weight_is_dropped():
    assert fmm.WorstGroup().risk([9, 1, 3], [0, 1, 3], ["a", "b", "b"]) == 2.5


@pytest.mark.parametrize(
    "make, arguments, name",
    [
        (fmm.KLPenalty, [0], "strength"),
        (fmm.KLBall, [-1], "radius"),
        (fmm.TVBall, [np.nan], "radius"),
        (fmm.Extremile, [0.5], "order"),
        (fmm.Extremile, [2, -1], "smoothing"),
        (fmm.ESRM, [-1], "aversion"),
        (fmm.ESRM, [1, np.inf], "smoothing"),
        (fmm.WorstGroup().risk, [[1, 2]], "groups is required"),
        (fmm.WorstGroup().risk, [[1, 2], None, [0]], "groups has 1"),
        (fmm.KLBall(1).risk, [[1, np.inf]], "losses"),
    ],
)
def test_bad_arguments_are_named(make, arguments, name):
    with pytest.raises(ValueError, match=name):
        make(*arguments)


@every_set
def test_a_set_is_a_value(ambiguity):
    assert {pickle.loads(pickle.dumps(ambiguity))} == {ambiguity}
