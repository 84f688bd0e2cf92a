import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from reweave.dataplane.recovery import Backup, Recovery, Route
from reweave.models.errors import InputError
from reweave.models.output.plan_archive import HEADER
from reweave.models.output.planfile import is_plan, load_plan, save_plan
from reweave.models.values.goals import Goals
from reweave.models.values.plan import Peak

FORMAT_1 = gzip.decompress((Path(__file__).parent / "format-1.plan.gz").read_bytes())
"""A plan of examples/paper.json for 24 gravity matrices, its DNN's weights rounded to pack well. Never make it anew."""
FORMAT_2 = gzip.decompress((Path(__file__).parent / "format-2.plan.gz").read_bytes())
"""A plan of a triangle with a spur, in which some links have each attribute. Never make it anew."""
FORMAT_3 = gzip.decompress((Path(__file__).parent / "format-3.plan.gz").read_bytes())
"""A plan of a square with one long diagonal, with every goal set. Never make it anew."""
FORMAT_4 = gzip.decompress((Path(__file__).parent / "format-4.plan.gz").read_bytes())
"""A plan of three ways from a to c, of which the one by b is wide and short. Never make it anew."""
FORMAT_5 = gzip.decompress((Path(__file__).parent / "format-5.plan.gz").read_bytes())
"""A plan of a square with a diagonal, with circuits, a bundle, sites and 20 hours of demand. Never make it anew."""
FORMAT_6 = gzip.decompress((Path(__file__).parent / "format-6.plan.gz").read_bytes())
"""A plan of a square with a diagonal, whose DNN has a forecast with memory. Never make it anew."""


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def assert_holds_all_of(saved, old):
    saved, old = members(saved), members(old)
    header, old_header = json.loads(saved.pop(HEADER)), json.loads(old.pop(HEADER))
    if old_header["roster"]:
        old_header["roster"].setdefault("assumed_capacities", 0)
    assert {key: header[key] for key in old_header} == old_header | {"version": 6}
    assert {name: array for name, array in saved.items() if name in old or not name.startswith("midpoints/")} == old


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "a.plan").write_bytes(content)
        return load_plan(tmp_path / "a.plan")

    return load


def changed(name, change, compression=zipfile.ZIP_STORED, plan=FORMAT_1):
    """The plan with one member changed, or left out for None, and sound checksums."""
    parts = members(plan)
    if change is None:
        del parts[name]
    elif name == HEADER:
        parts[name] = json.dumps(change(json.loads(parts[name]))).encode()
    else:
        np.save(file := io.BytesIO(), change(np.load(io.BytesIO(parts[name]))))
        parts[name] = file.getvalue()
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as archive:
        for member, content in parts.items():
            archive.writestr(member, content)
    return file.getvalue()


def test_a_plan_of_format_1_opens_whole(load, tmp_path):
    plan = load(FORMAT_1)
    topology = plan.topology
    assert (topology.name, len(topology.routers), len(topology.links), plan.k) == ("paper", 11, 17, 4)
    assert set(topology.capacity_bps) == {1e9} and topology.coordinates[topology.index("S5")].tolist() == [10, 2]
    assert (plan.traffic.matrices.shape, plan.first_test) == ((18, 11, 11), 12)

    def named(routes):
        return {" ".join(topology.routers[router] for router in path): weight for path, weight in routes}

    pair, arc = (topology.index("S1"), topology.index("S5")), (topology.index("S7"), topology.index("S6"))
    assert named(plan.routes(*pair, plan.ratios)) == pytest.approx(
        {"S1 S2 S3 S4 S5": 0.9774, "S1 S9 S8 S7 S6 S5": 0.0226}, abs=1e-4
    )
    shifted = plan.history * np.arange(11)[:, None] ** 4
    assert named(plan.routes(*pair, plan.predict(shifted))) == pytest.approx(
        {"S1 S2 S3 S4 S5": 0.9748, "S1 S9 S8 S7 S6 S5": 0.0252}, abs=1e-4
    )
    backup = plan.backup(*arc, Recovery.LOCAL)
    assert named(backup.detours) == pytest.approx(
        {"S7 S10 S6": 0.1354, "S7 S11 S6": 0.8646, "S7 S11 S10 S6": 0.0}, abs=1e-4
    )
    assert backup.divert == pytest.approx(0.0, abs=1e-4)
    assert (topology.delay_ms, topology.metric, topology.srlgs, topology.failure_probability) == (None,) * 4
    save_plan(plan, tmp_path / "again")
    assert_holds_all_of((tmp_path / "again").read_bytes(), FORMAT_1)


def test_a_plan_of_format_2_opens_whole(load, tmp_path):
    plan = load(FORMAT_2)
    topology = plan.topology
    assert (topology.routers, topology.links.tolist()) == (tuple("abcd"), [[0, 1], [0, 2], [1, 2], [2, 3]])
    np.testing.assert_array_equal(topology.delay_ms, [1.5, 11, 0, np.nan])
    np.testing.assert_array_equal(topology.metric, [10, 20, 5, 5, np.nan, np.nan, 1, 1])
    np.testing.assert_array_equal(topology.failure_probability, [0.001, np.nan, 0.02, 0])
    assert topology.srlgs == (("duct 7", "Rhône"), ("duct 7",), (), ())
    assert [route.path for route in plan.routes(0, 3, plan.ratios)] == [(0, 2, 3)]
    save_plan(plan, tmp_path / "again")
    assert_holds_all_of((tmp_path / "again").read_bytes(), FORMAT_2)
    assert (plan.goals, plan.added_tunnels, plan.protection.bypasses) == (Goals("edksp", latency_trade=0), 0, None)


def test_a_plan_of_format_3_opens_whole(load, tmp_path):
    plan = load(FORMAT_3)
    assert (plan.goals, plan.added_tunnels) == (Goals("fitted", 0.05, 3.0, 4, False), 0)
    bypasses = plan.protection.bypasses
    assert bypasses.backups(range(len(bypasses.turns)))[1, 0, 3] == Backup((Route((1, 2, 3), 1),), True, 0)
    save_plan(plan, tmp_path / "again")
    assert_holds_all_of((tmp_path / "again").read_bytes(), FORMAT_3)


def test_a_plan_of_format_4_opens_whole(load, tmp_path):
    plan = load(FORMAT_4)
    names = plan.topology.routers
    bypasses = plan.midpoint_bypasses(names.index("a"), names.index("b"), Recovery.LOCAL)
    named = {"".join(names[router] for router in path): weight for path, weight in bypasses[names.index("c")]}
    assert named == pytest.approx({"adc": 0.5, "aec": 0.5}, abs=0.02)
    save_plan(plan, tmp_path / "again")
    assert_holds_all_of((tmp_path / "again").read_bytes(), FORMAT_4)
    assert (plan.topology.listed_circuits, plan.protection.needed_bps, plan.peak) == ((), None, None)


def test_a_plan_of_format_5_opens_whole(load, tmp_path):
    plan = load(FORMAT_5)
    topology, traffic = plan.topology, plan.traffic
    north, south, _, member, *_ = topology.circuits
    assert [each.name for each in topology.circuits] == ["north", "south", "", "ae0/1", "ae0/2", "ae0/3", "", ""]
    assert (north.failure_probability, south.metric, south.srlgs) == (0.001, (20, 20), ("A2",))
    assert np.isnan([south.failure_probability, south.delay_ms]).all()
    assert (member.capacity_bps, member.bundle, member.min_links) == ((1e11, 1e11), "ae0", 2)
    assert (topology.sites, topology.no_transit) == (("west", "west", "east", ""), (3,))
    np.testing.assert_array_equal(topology.load_bps, [9e10, 0, *[np.nan] * 8])
    assert (topology.roster.assumed_capacities, traffic.skipped, traffic.times[0]) == (1, (3, 0), "2026-01-05 03:00")
    assert plan.protection.needed_bps.tolist() == [162.5e9, 0, 243.75e9, 0, 0]
    assert plan.peak == Peak(pytest.approx(0.58, abs=0.01), 2, "2026-01-05 02:00", 20)
    save_plan(plan, tmp_path / "again")
    assert_holds_all_of((tmp_path / "again").read_bytes(), FORMAT_5)


def test_a_plan_of_format_6_opens_whole(load, tmp_path):
    plan = load(FORMAT_6)
    history = plan.history.copy()
    assert plan.predictor.forecaster.memory[-1] == pytest.approx(0.7234, abs=1e-4)
    history[-3:, 0, 1] += 5e10
    assert plan.forecast(history)[0, 1] == pytest.approx(history[-1, 0, 1], rel=0.1)
    split = {route.path: route.weight for route in plan.routes(0, 1, plan.predict(history))}
    assert split == pytest.approx({(0, 1): 0.55, (0, 2, 1): 0.45}, abs=0.03)
    save_plan(plan, tmp_path / "again")
    assert members((tmp_path / "again").read_bytes()) == members(FORMAT_6)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("dnn/usual.npy", lambda array: -array, "dnn/usual: out of range"),
        ("dnn/spread.npy", lambda array: array * np.nan, "dnn/spread: out of range"),
        ("dnn/memory.npy", lambda array: array[1:], "has the shape"),
        ("dnn/floors.npy", lambda array: array * 0, "a tunnel in use has none"),
        ("dnn/tolls.npy", None, "missing"),
        ("dnn/weights3.npy", lambda array: array + np.inf, "not finite"),
    ],
)
def test_damage_to_the_dnn_is_named(load, name, change, cause):
    with pytest.raises(InputError, match=rf"a\.plan: the plan is damaged \(.*{cause}"):
        load(changed(name, change, plan=FORMAT_6))


def with_circuits(**fields):
    return lambda header: header | {"circuits": [circuit | fields for circuit in header["circuits"]]}


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (HEADER, with_circuits(link=5), "circuits: no such link"),
        (HEADER, with_circuits(capacity_bps=[1, 0]), "circuits, 0, capacity_bps, 1: "),
        (HEADER, with_circuits(failure_probability=2), "circuits, 0, failure_probability: "),
        (HEADER, with_circuits(name="same"), "circuits: a name stands twice"),
        (HEADER, with_circuits(min_links=4), "circuits: a bundle has fewer"),
        (HEADER, with_circuits(srlgs=[]), "circuits: their risk groups"),
        (HEADER, lambda header: header | {"sites": ["west"]}, "sites: they do not fit"),
        (HEADER, lambda header: header | {"no_transit": [4]}, "no_transit: no such router"),
        (HEADER, lambda header: header | {"traffic_times": ["noon"]}, "its times do not fit"),
        (HEADER, lambda header: header | {"traffic_skipped": [-1, 0]}, "traffic_skipped, 0: "),
        (HEADER, lambda header: header | {"peak": header["peak"] | {"mlu": -1}}, "peak: out of range"),
        ("load_bps.npy", lambda array: -array, "load_bps: out of range"),
        ("needed_bps.npy", lambda array: array * np.nan, "needed_bps: out of range"),
    ],
)
def test_damage_to_circuits_and_times_is_named(load, name, change, cause):
    with pytest.raises(InputError, match=rf"a\.plan: the plan is damaged \(.*{cause}"):
        load(changed(name, change, plan=FORMAT_5))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("midpoints/turns.npy", None, "midpoints/turns.npy: missing"),
        ("midpoints/turns.npy", lambda array: array[:, ::-1], "midpoints/turns: two arcs make no turn"),
        ("midpoints/arcs.npy", lambda array: array[::-1], "midpoints/arcs: a path does not lead"),
        ("midpoints/weights.npy", lambda array: array / 2, "midpoints/weights: a group's shares"),
    ],
)
def test_damage_to_midpoint_bypasses_is_named(load, name, change, cause):
    with pytest.raises(InputError, match=rf"a\.plan: the plan is damaged \(.*{cause}"):
        load(changed(name, change, plan=FORMAT_4))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (HEADER, lambda header: header | {"goals": header["goals"] | {"max_sids": 0}}, "json, goals: .*from 1 to 127"),
        (HEADER, lambda header: header | {"goals": header["goals"] | {"tunnels": "any"}}, "json, goals, tunnels: "),
        ("bypasses/turns.npy", None, "bypasses/turns.npy: missing"),
        ("bypasses/turns.npy", lambda array: array + 99, "bypasses/turns: no such arc"),
        ("bypasses/turns.npy", lambda array: array[:, ::-1], "bypasses/turns: two arcs make no turn"),
        ("bypasses/arcs.npy", lambda array: array[::-1], "bypasses/arcs: a path does not lead"),
        ("bypasses/weights.npy", lambda array: array / 2, "bypasses/weights: a group's shares"),
        ("bypasses/divert.npy", lambda array: array + 2, "bypasses/divert: a share is not"),
    ],
)
def test_damage_to_goals_and_bypasses_is_named(load, name, change, cause):
    with pytest.raises(InputError, match=rf"a\.plan: the plan is damaged \(.*{cause}"):
        load(changed(name, change, plan=FORMAT_3))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (HEADER, lambda header: header | {"srlgs": [["duct"]]}, "srlgs: they do not fit"),
        (HEADER, lambda header: header | {"srlgs": [[1]] * 4}, "json, srlgs, 0, 0: "),
        ("delay_ms.npy", None, "delay_ms.npy: missing"),
        ("delay_ms.npy", lambda array: -array, "delay_ms: out of range"),
        ("delay_ms.npy", lambda array: array + np.inf, "delay_ms: out of range"),
        ("metric.npy", lambda array: array[:4], "has the shape"),
        ("metric.npy", lambda array: array * 0, "metric: out of range"),
        ("failure_probability.npy", lambda array: array + 1, "failure_probability: out of range"),
    ],
)
def test_damage_to_the_attributes_of_links_is_named(load, name, change, cause):
    with pytest.raises(InputError, match=rf"a\.plan: the plan is damaged \(.*{cause}"):
        load(changed(name, change, plan=FORMAT_2))


def test_a_saved_plan_acts_as_the_one_that_was_made(trained, tmp_path):
    save_plan(trained, tmp_path / "plan")
    loaded = load_plan(tmp_path / "plan")
    assert loaded.topology.routers == trained.topology.routers
    shifted = trained.history * np.arange(11)
    assert loaded.predict(shifted) is not loaded.ratios and np.array_equal(
        loaded.predict(shifted), trained.predict(shifted)
    )
    for arc in trained.topology.arcs.tolist():
        assert all(loaded.backup(*arc, mode) == trained.backup(*arc, mode) for mode in Recovery)


def test_a_newer_plan_says_so(load):
    with pytest.raises(InputError, match=r"a\.plan: the plan has format version 7, .* up to 6; upgrade"):
        load(changed(HEADER, lambda _: {"version": 7}))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (HEADER, lambda header: header | {"k": 0}, "json, k: "),
        (HEADER, lambda header: header | {"routers": ["a"] * 11}, "a name stands twice"),
        (HEADER, lambda header: header | {"first_test": 99}, "too few matrices"),
        (HEADER, lambda _: [], HEADER),
        ("ratios.npy", None, "ratios.npy: missing"),
        ("ratios.npy", lambda array: array.astype(object), "holds object"),
        ("ratios.npy", lambda array: array[1:], "has the shape"),
        ("ratios.npy", lambda array: array / 2, "do not add up to 1"),
        ("links.npy", lambda array: array + 1, "impossible ends"),
        ("capacity_bps.npy", lambda array: array * 0, "not a positive rate"),
        ("tunnels/arcs.npy", lambda array: array + 34, "no such arc"),
        ("tunnels/arcs.npy", lambda array: array ^ 1, "does not lead"),
        ("detours/starts.npy", lambda array: array[::-1], "out of order"),
        ("protection/divert.npy", lambda array: array + 2, "between 0 and 1"),
        ("traffic.npy", lambda array: -array, "not a rate"),
        ("dnn/weights2.npy", lambda array: array * np.nan, "not finite"),
    ],
)
def test_damage_is_named(load, name, change, cause):
    with pytest.raises(InputError, match=rf"a\.plan: the plan is damaged \(.*{cause}"):
        load(changed(name, change))


def test_a_compressed_archive_is_not_unpacked(load):
    with pytest.raises(InputError, match="compressed"):
        load(changed(HEADER, dict, zipfile.ZIP_DEFLATED))


def test_a_cut_file_is_still_taken_for_a_plan_and_refused(load, tmp_path):
    for size in np.geomspace(4, len(FORMAT_1) - 1, 30).astype(int):
        with pytest.raises(InputError, match="damaged"):
            load(FORMAT_1[:size])
        assert is_plan(tmp_path / "a.plan")


def test_a_flipped_bit_is_refused_or_changes_nothing(load, tmp_path):
    rng, size, refused = np.random.default_rng(0), len(FORMAT_1), 0
    save_plan(load(FORMAT_1), tmp_path / "sound")
    # The headers, which no checksum covers, crowd at both ends.
    for place in [*rng.integers(3000, size=60), *rng.integers(size, size=30), *rng.integers(size - 2500, size, 110)]:
        content = bytearray(FORMAT_1)
        content[place] ^= 1 << rng.integers(8)
        try:
            save_plan(load(content), tmp_path / "again")
        except InputError:
            refused += 1
        else:
            assert (tmp_path / "again").read_bytes() == (tmp_path / "sound").read_bytes()
    assert refused > 100


def test_other_files_are_no_plans(load, tmp_path):
    with pytest.raises(InputError, match="not a plan file"):
        load(b"{}")
    with pytest.raises(InputError, match="No such file"):
        load_plan(tmp_path / "absent")
