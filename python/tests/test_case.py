"""Building, loading, saving and running a case."""

import random
import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli

import stagflow
from stagflow._document import inline

AWKWARD = "a b'\"$(touch x) `touch y`;#=é <i>"


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_run_gives_the_exact_force_and_pressure(channel, ranks):
    result = channel.run("out", ranks=ranks, set={"constants.nu": np.float32(0.25), "fluid.density": np.int64(1000)})
    assert (result.summary["ranks"], result.status) == (ranks, "steady")
    assert result.forces["floor"]["fx"].iloc[-1] == pytest.approx(1000 * 6 * 0.25 * 2)
    assert result.values["fluxes.inlet.mean_pressure"] == pytest.approx(1000 * 12 * 0.25 * 2)
    assert result.values["probes.taps.1.u"] == pytest.approx(1.125)


@pytest.mark.parametrize("ranks", [1, 2])
def test_users_text_stays_text(channel, ranks):
    folder = Path("-" + AWKWARD)
    folder.mkdir()
    channel["boundary"]["x=y.z"] = {"where": "y < 1e-9 and x < 1", "type": "slip"}
    channel.save(folder / "--case.toml")
    overrides = {"forces.0.name": AWKWARD, "probes.0.name": "1e3", 'boundary."x=y.z".type': "wall"}
    result = stagflow.Case.load(folder / "--case.toml").run(folder / AWKWARD, ranks=ranks, set=overrides)
    assert (list(result.forces), list(result.probes)) == ([AWKWARD], ["1e3"])
    assert result.values[f"forces.{AWKWARD}.fx"] == pytest.approx(1.2)
    assert list(Path().iterdir()) == [folder]
    page = result._repr_html_()
    assert "<i>" not in page and "&lt;i&gt;" in page and "data:image/png" in page


def test_any_value_comes_back_from_toml():
    rng = random.Random(1)

    def text():
        return "".join(rng.choices("a.\"'\\\n\t\x00\x7f é😀#={", k=rng.randrange(6)))

    def value(depth):
        plain = [text, lambda: rng.randrange(-9, 9), lambda: rng.uniform(-1, 1) * 10.0 ** rng.randrange(-30, 30), bool]
        nested = [lambda: [value(depth - 1) for _ in range(rng.randrange(3))], lambda: {text(): value(depth - 1)}]
        return rng.choice(plain + nested * depth)()

    for given in (value(3) for _ in range(500)):
        assert repr(tomli.loads(f"v = {inline(given)}")["v"]) == repr(given)


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_error_is_the_programs_message_alone(channel, ranks):
    channel["fluid"]["viscosty"] = 1
    with pytest.raises(stagflow.InputError) as caught:
        channel.run(ranks=ranks)
    assert str(caught.value).startswith("case: fluid.viscosty: unknown key; did you mean `viscosity`?")
    assert "\n" not in str(caught.value) and caught.value.status == 2
    channel.save("typo.toml")
    line = 1 + Path("typo.toml").read_text().splitlines().index("viscosty = 1")
    with pytest.raises(stagflow.InputError, match=f"typo.toml:{line}: fluid.viscosty"):
        stagflow.Case.load("typo.toml").check(ranks=ranks)


def test_a_failed_run_raises_and_keeps_its_summary():
    unstable = {"constants.Re": 1000, "time.step": 0.3}
    with pytest.raises(stagflow.RunError, match="at step") as caught:
        stagflow.Case.new("cavity").run(ranks=2, set=unstable)
    assert str(caught.value) == stagflow.Result("results/cavity").summary["message"]


def test_other_faults_name_their_cause(channel, monkeypatch):
    Path("comma.toml").write_text("[fluid]\nviscosity = 0,01\n")
    for action, words in [
        (lambda: stagflow.Case.load("comma.toml"), "comma.toml:2: "),
        (lambda: stagflow.Case.load("absent.toml"), "cannot read .*absent.toml"),
        (lambda: stagflow.Case.new("cavty"), "did you mean `cavity`"),
        (lambda: stagflow.Case({"fluid": {"force": [0, None]}}), r"fluid.force\[1\]: "),
        (lambda: channel.run(ranks=0), "ranks must be"),
        (lambda: stagflow.Result("."), "holds no results"),
        (lambda: [channel.run("twice") for _ in range(2)], "already holds results"),
    ]:
        with pytest.raises(stagflow.InputError, match=words):
            action()
    monkeypatch.setenv("STAGFLOW", "absent")
    with pytest.raises(stagflow.Error, match="STAGFLOW is set to absent"):
        channel.run()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_loads_as_the_program_reads_it(encoding):
    Path("case.toml").write_bytes('# entrée\r\nfluid = {\r  viscosity = "é",\r\n}\r\n'.encode(encoding))
    assert stagflow.Case.load("case.toml") == {"fluid": {"viscosity": "é"}}


def test_paths_lead_to_the_same_files_from_anywhere(monkeypatch):
    case = stagflow.Case.new("annulus", "study")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    first = case.run("first")
    case["method"]["degree"] = 4
    case.save("saved.toml")
    start = {"initial": {"from": "../elsewhere/first"}}
    for index, other in enumerate([case, stagflow.Case.load("saved.toml")]):
        assert other.run(f"next{index}", set=start).values["errors.velocity_l2"] < first.values["errors.velocity_l2"]
    assert stagflow.Case.load("saved.toml")["mesh"]["file"] == "../study/meshes/annulus_40.msh"


def test_warnings_are_pythons_and_blame_the_caller(channel, capsys):
    with pytest.warns(stagflow.RunWarning, match="not used by the steady") as caught:
        channel.run(ranks=2, set={"method.order": 2}, progress=False)
    assert caught[0].filename == __file__ and capsys.readouterr() == ("", "")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        channel.run(overwrite=True)
    assert "floor: cd = " in capsys.readouterr().out
