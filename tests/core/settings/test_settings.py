import tomllib

import pytest

from riskbeam import InputError
from riskbeam.settings import Settings
from riskbeam.settings.toml_files import as_toml, overridden, read_tree, validated

CLEAN = "# Süd\n[scene]\nfrequency_hz = 28e9\n[users]\nheight = 2.0\n[samples]\ntest = 1000\n"


def from_overrides(*assignments):
    return validated(overridden({}, assignments), "site.toml")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(" ", "\xa0").encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("28e9", '"28 GHz"').encode(),
        CLEAN.replace("28e9", '"28000mhz"').encode(),
        CLEAN.replace("28e9", "28_000_000_000").replace("2.0", "2").replace("1000", "1e3").encode(),
    ],
)
def test_a_file_as_people_type_it_gives_the_same_settings(tmp_path, data):
    (tmp_path / "site.toml").write_bytes(data)
    found = validated(read_tree(tmp_path / "site.toml"), "site.toml")
    assert (found.scene.frequency_hz, found.users.height, found.samples.test) == (28e9, 2.0, 1000)


def test_one_override_holds_several_assignments_with_spaces_in_their_values():
    found = from_overrides(
        "users.x=[1, 2] users.y = [3,4] scene.frequency_hz=2.4 GHz risk.measure=Mean-Variance "
        'materials."wall.001"={permittivity = 3, conductivity = 0} scene.file="a b=c.xml"'
    )
    assert found.area == ((1, 2), (3, 4))
    assert (found.scene.frequency_hz, found.scene.file) == (2.4e9, "a b=c.xml")
    assert (found.risk.measure, found.materials["wall.001"].permittivity) == ("mean_variance", 3)


def test_blenders_suffix_needs_no_quotes():
    found = from_overrides("materials.Wall.001=brick materials.Wall.thickness=2").materials
    assert (found["Wall.001"].itu, found["Wall"].thickness) == ("brick", 2)


def test_one_number_stands_for_two_modes():
    found = from_overrides(
        "location_error.offsets=4 location_error.probabilities=0.7"
    ).location_error
    assert (found.offsets, found.probabilities) == (((4, 0), (-4, 0)), (0.7, 0.3))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("risk.alhpa=0.1", "risk.alhpa is not a setting; did you mean risk.alpha"),
        ("alpha=0.1", "did you mean risk.alpha"),
        ("sampels.test=5", "did you mean samples"),
        ("materials.wall.permitivity=3", "did you mean materials.wall.permittivity"),
        ("risk.alpha=1.5", "risk.alpha = 1.5 should be less than or equal to 1"),
        ("risk.alpha=nan", "risk.alpha"),
        ("samples.test=true", "should be a number"),
        ("samples.test=2.5", "samples.test"),
        ("scene.frequency_hz=3.5", "it is in hertz"),
        ("scene.frequency_hz=3 parsecs", "such as 3.5e9"),
        ("location_error.probabilities=[0.8,0.1]", "should sum to 1, not to 0.9"),
        ("model.probabilities=[1]", "one probability for each offset"),
        ("users.x=[5,1] users.y=[0,1]", r"\[lowest, highest\]"),
        ("users.x=[0,1]", "both x and y"),
        ("base_station.position=[1,2]", "wrong number of entries"),
        ("tracing.max_depth=11", "less than or equal to 10"),
        ("tracing.engine=sionna tracing.rays=100000000", "6,666,666 at most"),
        ("tracing.edge_diffraction=true", "set tracing.diffraction too"),
        ("tracing.prune=30", "tracing.prune"),
        ("materials.wall.permittivity=3", "both permittivity and conductivity"),
        ("beams.snr=10dB", "linear ratio"),
        ("risk=3", "table of settings"),
        ("risk.alpha", "key=value"),
    ],
)
def test_a_bad_setting_is_named_with_its_cure(assignment, message):
    with pytest.raises(InputError, match=message):
        from_overrides(assignment)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2", "newer than this riskbeam"),
        ("[risk\n", "line 1"),
        ("a = " + "[" * 5000, "too deeply|not valid TOML"),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=["newer", "broken", "deep", "large"],
)
def test_an_unreadable_file_is_refused(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_tree(tmp_path / "site.toml")


def test_the_stock_engine_prunes_nothing():
    assert from_overrides("tracing.prune=0.01 tracing.engine=sionna").tracing.prune == 0


def test_every_effect_runs_on_the_fast_engine():
    assert from_overrides("tracing.diffuse_reflection=true").tracing.engine == "fast"
    assert from_overrides("tracing.diffraction=true").tracing.engine == "fast"


def test_written_settings_read_back_the_same():
    settings = from_overrides("materials.'a\"é'=brick", "scene.file='C:\\x.xml'", "seed=7")
    tree = tomllib.loads(as_toml(settings, Settings.model_fields))
    assert tree.pop("format_version") == 1
    assert validated(tree, "") == settings


@pytest.mark.parametrize(
    ("section", "given", "assignment", "left"),
    [
        (
            "tracing",
            {"diffraction": True, "edge_diffraction": True},
            "diffraction=false",
            {"diffraction": False},
        ),
        (
            "tracing",
            {"diffraction": True, "diffraction_lit_region": False},
            "diffraction=unset",
            {},
        ),
        ("link", {"bandwidth_hz": 1e8, "power_dbm": 30}, "bandwidth_hz=0", {"bandwidth_hz": 0}),
        ("users", {"ground": "road"}, "floor=0", {"floor": 0}),
        (
            "materials",
            {"a": {"permittivity": 3, "conductivity": 1}},
            "a.itu=wood",
            {"a": {"itu": "wood"}},
        ),
    ],
)
def test_a_value_that_is_set_replaces_what_cannot_stand_beside_it(section, given, assignment, left):
    assert overridden({section: given}, [f"{section}.{assignment}"]) == {section: left}
