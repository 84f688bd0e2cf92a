"""Every field of a group reaches every front end. A new field needs no line here."""

import inspect
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from reweave.controller.configuration import AgentFile, ControllerFile, read_configuration
from reweave.controller.options import AgentOptions, ControllerOptions
from reweave.emulation.bare import BareLab
from reweave.emulation.kit.marker import Blueprint
from reweave.emulation.lab import Lab
from reweave.emulation.options import BareOptions, LabOptions, LabSettings
from reweave.emulation.scenario.reader import ScenarioFile
from reweave.models.errors import InputError
from reweave.models.loader import LoadOptions
from reweave.models.options.group import Option, Range, options_of
from reweave.models.options.planning import PlanOptions
from reweave.models.output.planfile import save_plan
from reweave.models.planning.planner import make_plan
from reweave.scripts.app import build_app
from reweave.scripts.options.expand import expand_groups

COMMANDS = typer.main.get_command(build_app()).commands
SAMPLES = {
    bool: [False, True],
    int: [3, 1400],
    float: [2.5],
    str: [",", "5ms", "source"],
    object: ["2%"],
    Path: [Path(__file__)],
}
DAEMONS = {
    ControllerFile: (ControllerOptions, {"plan": __file__, "listen": "./openflow"}),
    AgentFile: (AgentOptions, {"router": 0, "ports": [], "controller": "./openflow"}),
}


def each_option(*groups):
    options = [option for group in groups for option in options_of(group).values()]
    return pytest.mark.parametrize("option", options, ids=lambda option: option.name)


def sample(option):
    """A sound value that is not the default."""
    listed = option.written == list[Path]
    for value in getattr(option.check, "known", ())[::-1] or (
        [[Path(__file__)]] if listed else SAMPLES[option.written]
    ):
        with suppress(InputError):
            if option.read(value) != option.default:
                return value
    raise AssertionError(f"SAMPLES has no value for {option.name}")


def parsed(*words, group=LabOptions):
    """The values that a command with these words is given."""
    app, seen = typer.Typer(), {}

    @app.command()
    @expand_groups
    def _(loading: LoadOptions, lab: group):
        seen.update(loading.given | lab.given)

    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return seen


def written(folder, keys):
    (folder / "file.yaml").write_text(json.dumps(keys, default=str))
    return folder / "file.yaml"


def scenario(folder, keys):
    return ScenarioFile(written(folder, {"network": "topozoo/Abilene", "expect": [{"loss": 0}], **keys})).scenario


@each_option(LoadOptions, LabOptions)
def test_the_command_line_takes_it(option):
    value = sample(option)
    words = [] if option.written is bool else value if isinstance(value, list) else [value]
    assert parsed(option.flags[-1], *words) == {option.name: option.read(value)}
    for command in ("demo", "lab", "drill", "run"):
        assert set(option.flags) <= {
            word for each in COMMANDS[command].params for word in each.opts + each.secondary_opts
        }


@each_option(LoadOptions, LabOptions)
def test_a_scenario_takes_it_under_each_flag(option, tmp_path):
    value, unit = sample(option), option.name.rpartition("_")[2]
    spellings = [f"{value} {unit}" if unit in ("ms", "s") else value, True]
    for flag, spelling in zip(option.flags, spellings, strict=False):
        read = scenario(tmp_path, {flag.lstrip("-"): spelling})
        assert read.options == {option.name: option.read(value)}
        assert (
            read.model_dump(mode="json", exclude_defaults=True, warnings="error")[flag.lstrip("-").replace("-", "_")]
            is not None
        )


@pytest.mark.parametrize("model", DAEMONS)
def test_a_daemons_file_takes_its_options(model, tmp_path):
    group, needed = DAEMONS[model]
    values = {name: sample(option) for name, option in options_of(group).items()}
    read = read_configuration(written(tmp_path, needed | values), model)
    assert {name: getattr(read, name) for name in values} == vars(group(**values))


@each_option(LabSettings)
def test_lab_and_the_test_kit_take_it(option, plan_of):
    value = "bpf" if option.name == "dataplane" else sample(option)
    labs = [
        Lab(plan_of("A-B B-C C-A"), **{option.name: value}),
        Blueprint.from_marker(["A-B"], {"controller": True, option.name: value}).lab(),
    ]
    assert [getattr(lab._options, option.name) for lab in labs] == [option.read(value)] * 2


def test_the_signatures_show_every_option():
    assert inspect.signature(Lab).parameters.keys() == {
        "network",
        "topo",
        *options_of(LoadOptions),
        *options_of(LabSettings),
    }
    assert inspect.signature(BareLab).parameters.keys() == {"topology", "topo", *options_of(BareOptions)}
    assert inspect.signature(make_plan).parameters.keys() >= options_of(PlanOptions).keys()


def test_lab_reads_and_plans_as_it_is_told(tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity\nA,B,5\nB,C,5\nC,A,5\n")
    plan = Lab(network=tmp_path / "links.csv", capacity_unit="Mbit/s", k=2, max_sids=3, train=False).plan
    assert (plan.topology.capacity_bps.max(), plan.k, plan.goals.max_sids) == (5e6, 2, 3)
    with pytest.raises(TypeError, match="'bukets'"):
        Lab(plan, bukets=8)


def test_one_line_adds_an_option():
    @dataclass(frozen=True, kw_only=True)
    class More(LabOptions):
        echoes: Annotated[int, Option("How many.", "N", Range(1, 9))] = 3

    assert parsed("--echoes", 5, group=More) == {"echoes": 5}
    with pytest.raises(InputError, match=r"^--echoes must be from 1 to 9, not 10$"):
        parsed("--echoes", 10, group=More)


@pytest.mark.parametrize(
    ("name", "value", "in_file", "cause"),
    [
        ("buckets", 0, 0, "must be from 1 to 256, not 0"),
        ("interval_ms", 0.5, "0.5 ms", "must be from 1 to 10000, not 0.5"),
        ("epoch_s", 0, 0, "must be a number above 0, not 0"),
        ("scale", -1, -1, "must be a number above 0, not -1"),
        ("max_loss", "100%", "100%", "write a share above 0 and below 1"),
        ("max_sids", 0, 0, "must be from 1 to 127"),
        ("recovery", "ful", "ful", "'ful' is not one of paper, local, full; did you mean 'full'"),
        ("delay", "5", 5, "a delay is none, real, or a time"),
    ],
)
def test_every_front_end_refuses_alike(name, value, in_file, cause, tmp_path):
    option = (options_of(LoadOptions) | options_of(LabOptions))[name]
    with pytest.raises(InputError, match=f"^{option.flags[0]}:? {cause}"):
        parsed(option.flags[0], value)
    with pytest.raises(InputError, match=f"file.yaml, line 1: {option.keys[0]}: {cause}"):
        scenario(tmp_path, {option.keys[0]: in_file})
    with pytest.raises(InputError, match=f"{name.replace('_', '.')}:? {cause}"):
        Lab("topozoo/Abilene", **{name: value})


def test_a_scenario_cannot_say_both(tmp_path):
    with pytest.raises(InputError, match="give 'watcher' or 'no_watcher', not both"):
        scenario(tmp_path, {"watcher": True, "no_watcher": True})


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("inspect links.csv --traffic-unit Gbit/s", "--traffic-unit has no effect, since there is no traffic"),
        ("inspect plan --capacity-unit Gbit/s", "plan is a finished plan, which --capacity-unit cannot change"),
        ("plan plan --uncompressed", "--uncompressed has no effect on a finished plan"),
        ("plan plan --no-headroom", "keeps its ratios, whatever --no-headroom says"),
        ("run file.yaml --check --junit out.xml", "--junit has no effect with --check"),
    ],
)
def test_no_option_is_ignored_in_silence(words, said, plan_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text("source,target\nA,B\n")
    save_plan(plan_of("A-B B-C C-A"), "plan")
    scenario(tmp_path, {})
    done = CliRunner().invoke(build_app(words.split()[0]), words.split())
    assert said in f"{done.stderr} {done.exception}"
