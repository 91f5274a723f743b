import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze
from simstudy.families import FAMILIES
from simstudy.families.hazards import fit_cox
from simstudy.families.poisson import Poisson
from simstudy.families.wording import RatioWording

ROWS = 40_000


def slope(name, x, y, events):
    """The effect of a 0/1 variable on the scale of the family's linear predictor."""
    if name == "cox":
        return fit_cox(y, events, x[None]).slopes[0]
    link = {"gaussian": lambda mean: mean, "logistic": lambda mean: np.log(mean / (1 - mean)), "poisson": np.log}[name]
    return link(y[x == 1].mean()) - link(y[x == 0].mean())


@pytest.mark.parametrize("shared_noise", [False, True])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_simulated_outcome_suits_its_family_and_has_the_effect_of_its_signal(rng, name, shared_noise):
    family, x = FAMILIES[name], rng.integers(2, size=ROWS) * 1.0
    noise = rng.standard_normal(ROWS) if shared_noise else None
    y, events = family.simulate(0.5 * x, noise, np.array([1, 1, 1, 0]), rng)
    family.check(y, events)
    assert family.name == name
    assert (events is not None) == family.has_events
    assert slope(name, x, y, events) == pytest.approx(0.5, abs=0.07)
    if events is not None:
        assert events[x == 0].mean() == pytest.approx(0.75, abs=0.02)


def test_a_new_family_needs_only_its_class_and_its_place_in_the_registry(rng, monkeypatch):
    class Rate(Poisson):
        name = "rate"
        plural = "rates"

        def wording(self, outcome, own_scale):
            return RatioWording("Log rate ratio", f"the rate of {outcome} is", unit="rate ratio")

    monkeypatch.setattr("simstudy.families.poisson.RATE", Rate(), raising=False)
    monkeypatch.setitem(FAMILIES._places, "rate", "poisson.RATE")
    table = pd.DataFrame({"x": rng.integers(2, size=400)})
    table["y"] = rng.poisson(np.exp(table["x"]))
    found = analyze(table, "y", "x", sampler="design", family="rate")
    assert "the rate of y is" in found.sentences()[0]
    with pytest.raises(InputError, match="joint_alkf cannot take rates"):
        analyze(table, "y", "x", sampler="design", family="rate", method="joint_alkf")
