import pytest

from polymodels.turbine.parameters import load_turbine, override
from safety.supervisor.runtime import Region
from safety.supervisor.standard.evidence import evidence_notes

LOGGED = [Region(2.75, 5.25), Region(27.75, 30.25)]


@pytest.fixture(scope="module")
def turbine():
    return load_turbine()


def test_only_a_step_longer_than_the_bound_was_sized_on_is_noted(turbine):
    assert not list(evidence_notes(turbine, 0.05, LOGGED))
    (note,) = evidence_notes(turbine, 0.06, LOGGED)
    assert "is 0.06 s" in note and "at most 0.05 s" in note


@pytest.mark.parametrize("band", [Region(30.75, 33.25), Region(0.75, 3.25)])
def test_bands_beyond_the_logged_winds_are_noted(turbine, band):
    (note,) = evidence_notes(turbine, 0.01, [*LOGGED, band])
    assert "only from 3 to 30 m/s" in note and ("to 33.25 m/s" in note or "from 0.75" in note)


def test_a_bound_without_logs_is_noted_and_a_users_own_evidence_is_not_guessed_at(turbine):
    def notes(evidence):
        return list(evidence_notes(override(turbine, {"estimator": {"evidence": evidence}}), 0.01, [Region(39, 41)]))

    assert "no log of this turbine" in notes("Sized on SIMULATION ALONE: the model's closed loop")[0]
    assert not notes("Our field campaign of last winter.")
