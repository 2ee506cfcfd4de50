"""Each command that takes `--problem` passes on what `check` says of a match that is less than it seems."""

import json

import pytest

from polymodels.turbine.parameters import dump_turbine, override
from safety.checking.matching import turbine_of
from safety.checking.validation import require_about
from safety.proofs.certificate import write_certificate

pytestmark = pytest.mark.slow


@pytest.fixture
def unbounded(turbine_certificate, tmp_path):
    """The certificate's turbine, in a file without the bound on the estimator's error."""
    (tmp_path / "mine.toml").write_text(dump_turbine(override(turbine_of(turbine_certificate), {"estimator": None})))
    return tmp_path / "mine.toml"


def test_a_full_match_has_no_note(turbine_certificate, tmp_path):
    (tmp_path / "whole.toml").write_text(dump_turbine(turbine_of(turbine_certificate)))
    assert require_about(turbine_certificate, tmp_path / "whole.toml") == require_about(turbine_certificate, None) == []


@pytest.mark.parametrize("command", ["export", "replay"])
def test_the_note_is_printed(featherline, turbine_certificate, standard_supervisor, unbounded, shared, command):
    folder = unbounded.parent
    rest = ["-o", folder / "s.json"] if command == "export" else [shared / "openfast/measured/normal_20_s11.csv"]
    given = [command, write_certificate(turbine_certificate, folder), *rest, "--sensors", "standard"]
    status, output, messages = featherline(*given, "--problem", unbounded)
    assert status == 0 and "note: the certificate was compared with" in output and "compared with nothing" in output
    assert " s] " in messages and " s] " not in output
    assert "compared with nothing" in json.loads(featherline(*given, "--problem", unbounded, "--json")[1])["notes"][0]
