import base64
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import abm
from abm import limits
from abm.scenario.schema import to_data
from experiments.presentation.viewer.uploads import read_upload

ROAD = to_data(abm.load_scenario("road"))
SERIES = {"kind": "series", "target": "capacity"}


def upload(content, served=()):
    content = tomli_w.dumps(content).encode() if isinstance(content, dict) else content
    return read_upload("mine.toml", base64.b64encode(content).decode(), served)


@pytest.fixture
def private(tmp_path, monkeypatch):
    """Valid inputs in the server's working directory, which an upload must not reach."""
    monkeypatch.chdir(tmp_path)
    np.save("land.npy", np.full((12, 24), 30.0))
    for name in ("rain.csv", "capacity", "simulated_el_nino.csv"):
        Path(name).write_text("time,rain\n0,1\n2000,1\n")
    return tmp_path


@pytest.mark.parametrize("name", ["road", "river_el_nino", "puumala"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_downloaded_scenario_loads_unchanged(name, encoding):
    scenario = abm.load_scenario(name)
    assert upload(scenario.to_toml().replace("\n", "\r\n").encode(encoding)) == scenario


@pytest.mark.parametrize("form", ["{name}", "./{name}", "../{base}/{name}", "{folder}/{name}"])
@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("land.npy", lambda path: {"habitat": {"capacity": path}}),
        ("land.npy", lambda path: {"habitat": {"capacity": {"mouse": path}}}),
        ("land.npy", lambda path: {"habitat": {"capacity": 9, "preference": path}}),
        ("land.npy", lambda path: {"habitat": {"capacity": 9, "preference": {"mouse": path}}}),
        ("rain.csv", lambda path: {"forcing": [SERIES | {"file": path}]}),
        ("capacity", lambda path: {"forcing": [SERIES | {"file": path}]}),
        ("rain.csv", lambda path: {"habitat": {"capacity": 9, "raster": {"crs": f"+init={path}"}}}),
        ("rain.csv", lambda path: {"habitat": {"capacity": 9, "raster": {"project_to": path}}}),
    ],
)
def test_an_upload_cannot_name_a_file_or_learn_whether_it_exists(private, form, name, tables):
    data = ROAD | tables(form.format(name=name, base=private.name, folder=private))
    abm.load_scenario(data)  # The command line accepts it.
    with pytest.raises(abm.InputError, match="may not read other files") as present:
        upload(data)
    (private / name).unlink()
    with pytest.raises(abm.InputError) as absent:
        upload(data)
    assert str(present.value) == str(absent.value)


def test_the_guard_knows_every_key_that_takes_free_text():
    """A new key of text may name a file. If it does, add it to `path_slots`; then list it here."""
    from abm.scenario.loading import tables_in
    from abm.scenario.schema import Scenario

    tables, texts = [Scenario], set()
    for table in tables:
        for key, field in table.model_fields.items():
            tables += [inner for inner in tables_in(field.annotation) if inner not in tables]
            written = str(field.annotation).replace("dict[str,", "")
            if (
                "str"
                in written.replace("abm.", " ").translate({ord(c): " " for c in "[],|'"}).split()
            ):
                texts.add(key)
    guarded = {"capacity", "preference", "file", "crs", "project_to"}
    harmless = {"name", "description", "species", "first_state", "young_of", "origin", "to"}
    assert texts == guarded | harmless | {"column", "block", "align"}


def test_the_files_of_presets_and_of_served_scenarios_are_allowed(private):
    served = abm.load_scenario(ROAD | {"habitat": {"capacity": "land.npy"}})
    assert upload(to_data(served), [served]) == served
    with pytest.raises(abm.InputError, match="may not read"):
        upload(ROAD | {"forcing": [SERIES | {"file": str(private / "rain.csv")}]}, [served])
    built_in = upload(ROAD | {"forcing": [SERIES | {"file": "simulated_el_nino.csv"}]})
    assert Path(built_in.forcing[0].file).parent.name == "presets"  # not the file of that name here


@pytest.mark.parametrize(
    "content",
    [
        b"run = [",
        b"\x89PNG\0\0\0\r",
        b"format = 99",
        b"x = " + b"[" * 20 + b"]" * 20,
        b"#" * (limits.SCENARIO_CHARACTERS + 1),
        tomli_w.dumps(ROAD | {"include": "other.toml"}).encode(),
        tomli_w.dumps(ROAD | {"habitat": {"capacity": -1}}).encode(),
        b"",
    ],
    ids=["syntax", "binary", "newer", "deep", "long", "include", "value", "empty"],
)
def test_a_bad_file_gets_the_message_of_the_command_line(private, content):
    Path("mine.toml").write_bytes(content)
    with pytest.raises(abm.InputError) as expected:
        abm.load_scenario("mine.toml")
    with pytest.raises(abm.InputError) as error:
        upload(content)
    assert str(error.value) == str(expected.value)
