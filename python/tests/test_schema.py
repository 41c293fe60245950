"""The JSON schema, as an editor's validator reads it."""

import json
import re
from pathlib import Path

import pytest
import tomli
from conftest import ROOT
from jsonschema import Draft7Validator

import stagflow
from stagflow._document import PATHS


@pytest.fixture
def schema():
    case = stagflow.Case.new("cavity", "study")
    name = case.file.read_text().splitlines()[0].removeprefix("#:schema ")
    return json.loads(Path("study", name).read_text())


def test_every_shipped_case_and_snippet_is_valid(schema):
    Draft7Validator.check_schema(schema)
    for file in ROOT.glob("cases/**/*.toml"):
        Draft7Validator(schema).validate(tomli.loads(file.read_text()))
    whole, *snippets = map(tomli.loads, re.findall(r"```toml\n(.*?)```", (ROOT / "docs/case.md").read_text(), re.S))
    for snippet in snippets:
        Draft7Validator(schema).validate(whole | snippet)


@pytest.mark.parametrize(
    "fault",
    [
        {"fluid": {"viscosity": 1, "densty": 1}},
        {"fluid": {"viscosity": -1}},
        {"fluid": {}},
        {"method": {"integrator": "stedy"}},
        {"boundary": {"left": {"type": "velocity"}}},
        {"boundary": {"left": {"type": "wall", "velocity": [0, 0]}}},
        {"region": {"plug": {"type": "porous", "where": 1}}},
        {"probes": [{"name": "a", "points": [1, 0.5]}]},
    ],
)
def test_it_refuses_what_the_program_refuses(schema, channel, fault):
    assert Draft7Validator(schema).is_valid(channel)
    channel.update(fault)
    assert not Draft7Validator(schema).is_valid(channel)
    with pytest.raises(stagflow.InputError):
        channel.check()


def test_the_package_knows_every_key_that_is_a_path(schema):
    def paths(node, key):
        if isinstance(node, dict):
            yield from [key] if node.get("x-path") else []
            others = [node.get("additionalProperties"), node.get("items")]
            for name, child in [*node.get("properties", {}).items(), *(("*", other) for other in others)]:
                yield from paths(child, (*key, name))

    assert set(paths(schema, ())) == set(PATHS)
