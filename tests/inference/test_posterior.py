import numpy as np
import pytest
from scipy import stats

from allocara.inference.posterior import Normal
from allocara.outcomes.binary.beta import Beta
from tests.support import reference_stages as reference

BETAS = {
    "ARREST": ([(2, 15), (7, 9)], 0.05),
    "no events": ([(1, 31), (1, 29), (3, 28)], 0.05),
    "Jeffreys, all or none": ([(0.5, 4.5), (3.5, 0.5)], 0.3),
    "one response beside thousands": ([(2, 1), (1500, 3500), (1480, 3490)], 0.025),
    "rare, under the gap": ([(12, 6990), (20, 7000)], 0.01),
    "nearly all": ([(980, 21), (990, 11), (700, 9), (30, 2)], 0.02),
    "far apart": ([(1e4, 9e4), (9e4, 1e4)], 0.8),
    "six alike": ([(76, 226)] * 6, 0.05),
}
NORMALS = {
    "equal": ([(0, 1)] * 3, 2),
    "one very wide": ([(0, 1), (0.5, 1.2), (-3, 300)], 2),
    "large and close": ([(1e9, 0.01), (1e9 + 0.01, 0.02)], 0.02),
    "far apart": ([(0, 1), (1e4, 1), (1, 2)], 3),
    "six": ([(k / 5, 1 + k / 9) for k in range(6)], 3),
}


def both(kind, shapes):
    known = np.ones((len(shapes), 1), dtype=bool)
    if kind is Beta:
        return Beta(np.array(shapes, float).T[..., None], known), [
            stats.beta(*own) for own in shapes
        ]
    ours = Normal(np.array([(mean, sd**2) for mean, sd in shapes], float).T[..., None], known)
    return ours, [stats.norm(mean - shapes[0][0], sd) for mean, sd in shapes]


@pytest.mark.parametrize(
    ("kind", "name"), [*((Beta, name) for name in BETAS), *((Normal, name) for name in NORMALS)]
)
def test_probabilities_agree_with_plain_integration(kind, name):
    shapes, gap = (BETAS if kind is Beta else NORMALS)[name]
    ours, theirs = both(kind, shapes)
    best = ours.best(ours.known)[:, 0]
    assert best[:2] == pytest.approx([reference.lowest(theirs, k) for k in (0, 1)], abs=1e-6)
    assert best.sum() == pytest.approx(1, abs=1e-6)
    assert ours.within(ours.known, gap) == pytest.approx(
        reference.range_below(theirs, gap), abs=1e-6
    )
    assert ours.gains(1, True, gap) == pytest.approx(reference.lower_by(theirs, 1, gap), abs=1e-6)


def test_ten_equal_arms_and_a_vague_prior():
    for kind, shape in ((Beta, (0.01, 5.01)), (Beta, (3e6, 7e6)), (Normal, (3, 2))):
        ours = both(kind, [shape] * 10)[0]
        assert ours.best(ours.known) == pytest.approx(0.1, abs=1e-6)
        assert ours.turned().best(ours.known) == pytest.approx(0.1, abs=1e-6)


def test_a_trials_probabilities_do_not_depend_on_the_trials_beside_it():
    rng = np.random.default_rng(1)
    sizes = np.round(10 ** rng.uniform(0.5, 3.5, (4, 60)))
    events = rng.binomial(sizes.astype(int), 0.3)
    many = Beta(np.array([events + 1, sizes - events + 1]), among := rng.random(sizes.shape) < 0.8)
    for trial in range(60):
        own = among[:, trial]
        alone = Beta(many.parameters[:, own, trial, None], own[own, None])
        assert many.best(among)[own, trial] == pytest.approx(
            alone.best(alone.known)[:, 0], abs=1e-7
        )
    assert not many.best(among)[~among].any()


@pytest.mark.parametrize("chance", [0.5, 0.8, 0.9, 0.99])
def test_no_trial_is_passed_over_that_could_be_equivalent(chance):
    rng = np.random.default_rng(2)
    sizes = np.round(10 ** rng.uniform(1, 3.5, 4000) * rng.uniform(0.3, 1, (3, 4000)))
    events = rng.binomial(sizes.astype(int), rng.uniform(0.01, 0.99, 4000))
    posterior = Beta(np.array([events + 0.5, sizes - events + 0.5]), among := sizes > 0)
    for gap in (0.02, 0.1, 0.25):
        maybe = posterior.may_be_within(among, gap, chance)
        assert not maybe.all() and (posterior.within(among, gap)[~maybe] < chance).all()
