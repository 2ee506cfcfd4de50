import gzip
import json

import pytest

from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import dump_turbine, load_turbine, override
from safety.checker import Invalid
from safety.checking.matching import require_match, turbine_of
from safety.checking.turbine_binding import check_binding
from safety.checking.validation import require_about


@pytest.fixture
def released(shared):
    return json.loads(gzip.decompress((shared / "released/d17564a/nrel5mw.certificate.json.gz").read_bytes()))


def extending(tmp_path, changes=""):
    (tmp_path / "mine.toml").write_text(f'extends = "nrel5mw"\n{changes}')
    return tmp_path / "mine.toml"


def test_todays_turbine_is_matched_as_todays(tmp_path):
    assert require_match({"turbine": load_turbine().model_dump(mode="json")}, extending(tmp_path)).release is None


def test_an_older_certificate_is_compared_on_its_own_built_in_turbine(released, tmp_path):
    assert require_match(released, extending(tmp_path)).release == "the first release"
    assert "proves nothing of today's" in require_about(released, extending(tmp_path))[0]
    tighter = extending(tmp_path, "[limits]\ntower = 1.1")
    with pytest.raises(Invalid, match=r"of the first release: they differ in limits\.tower"):
        require_match(released, tighter)
    released["turbine"]["limits"]["tower"] = 1.1
    assert require_match(released, tighter).release == "the first release"


def test_changed_statistics_of_normal_operation_do_not_pass_for_the_earlier_ones(released, tmp_path):
    released["turbine"]["operation"]["bands"][5]["mean"][1] *= 1.01
    with pytest.raises(Invalid, match=r"operation\.bands"):
        require_match(released, extending(tmp_path))


def test_a_self_contained_file_is_read_one_way(released, tmp_path):
    (tmp_path / "whole.toml").write_text(dump_turbine(load_turbine()))
    with pytest.raises(Invalid, match=r"whole\.toml: they differ"):
        require_match(released, tmp_path / "whole.toml")


def test_an_older_certificate_gains_no_allowance_from_a_file_or_from_an_edit(released, tmp_path):
    with pytest.raises(Invalid, match="they differ in allowance"):
        require_match(released, extending(tmp_path, "[allowance]\ntower = 0.05"))
    turbine = override(turbine_of(released), {"allowance": {"tower": 0.05}})
    with pytest.raises(Invalid, match="its limits or dynamics differ"):
        check_binding(released["claims"][0], turbine, TableModel(turbine))


def test_a_certificate_brings_its_own_bound_on_the_estimator_only_where_the_file_has_none(tmp_path):
    softer, own = {"tower": {"stiffness": 1.7e6}}, {"estimator": {"model_fingerprint": ""}}
    certificate = {"turbine": override(load_turbine(), softer | own).model_dump(mode="json")}
    assert require_match(certificate, extending(tmp_path, "[tower]\nstiffness = 1.7e6")).own_estimator
    with pytest.raises(Invalid, match="they differ in estimator"):
        require_match({"turbine": override(load_turbine(), own).model_dump(mode="json")}, extending(tmp_path))
