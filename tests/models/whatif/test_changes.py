import numpy as np
import pytest

from reweave.models.whatif.changes import changed


@pytest.fixture
def line(network_of):
    return network_of("A,B-1,10,1,duct B-1,C,10,3, C,D,40,9,", "A,D,1", "capacity,metric,srlg")


def test_changes_apply_in_order_and_keep_the_other_links_attributes(line):
    network, lines = changed(
        line, scale=2, removed=["C-B-1"], added=["a-d=100G,metric=7,delay=2ms", "A-C=25"], upgraded=["b_1-a=2x10G"]
    )
    topology = network.topology
    assert topology.links.tolist() == [[0, 1], [2, 3], [0, 3], [0, 2]]
    assert (topology.capacity_bps / 1e9).tolist() == [20, 20, 40, 40, 100, 100, 25, 25]
    assert topology.metric[::2].tolist() == [1, 9, 7, 7]
    assert topology.delay_ms == pytest.approx([np.nan, np.nan, 2, np.nan], nan_ok=True)
    assert topology.srlgs == (("duct",), (), (), ())
    assert (network.traffic.matrices.sum(), line.topology.capacity_bps[0]) == (2e9, 1e10)
    assert lines[3] == "link A - C is added: 25 Gbit/s, metric 7 (the median)"


def test_a_new_links_delay_follows_from_its_distance(abilene):
    topology = changed(abilene, added=["Seattle-Chicago=10G"])[0].topology
    assert topology.delay_ms[-1] == pytest.approx(2790 * 0.005, rel=0.05)
    assert topology.metric is None


def test_circuits_are_added_removed_and_resized_one_by_one(case):
    ducts = case("two-ducts.csv", "two-ducts")

    def circuits(**change):
        topology = changed(ducts, **change)[0].topology
        own = (topology.circuits[number] for number in topology.link_circuits[0])
        return [(each.name, each.capacity_bps[1] / 1e9, bool(each.bundle), *each.srlgs) for each in own]

    north, south = ("c1", 100, False, "north"), ("c2", 100, False, "south")
    assert circuits(removed=["A-B,circuit=C1"]) == [south]
    assert circuits(added=["B-A=40G"]) == [north, south, ("new 1", 40, False, "north")]
    assert circuits(upgraded=["A-B=400G,circuit=c2"]) == [north, ("c2", 400, False, "south")]
    assert circuits(upgraded=["A-B=400G"]) == [("c1", 200, False, "north"), ("c2", 200, False, "south")]
    assert circuits(upgraded=["A-B=2x40G,circuit=c1"]) == [(f"c1/{n}", 40, True, "north") for n in (1, 2)] + [south]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": 0}, "--scale-demand must be a factor above 0"),
        ({"scale": float("nan")}, "--scale-demand must be a factor above 0"),
        ({"removed": ["A-C"]}, "--remove-link 'A-C': no link joins A and C"),
        ({"removed": ["A-Z"]}, "--remove-link 'A-Z': links has no router 'Z'"),
        ({"removed": ["A"]}, "--remove-link 'A': name two routers, as in a-b_1"),
        ({"removed": ["A-B-1", "B-1-C", "C-D"]}, "--remove-link leaves links with no link"),
        ({"added": ["A-C"]}, "write the link and its capacity, as in a-b_1=100G"),
        ({"added": ["A-C=1G,cost=3"]}, "write the link and its capacity"),
        ({"added": ["A-A=1G"]}, "two different routers"),
        ({"removed": ["C-D,circuit=east"]}, "link C - D has no circuit 'east'"),
        ({"removed": ["C-D,metric=3"]}, "metric= is only for --add-link"),
        ({"added": ["A-C=1G,metric=-1"]}, "the metric must be a number above 0"),
        ({"added": ["A-C=1G,delay=5"]}, "5 has no unit"),
        ({"upgraded": ["C-D=0"]}, "the capacity must be above 0"),
        ({"upgraded": ["C-D=fast"]}, "--upgrade-link 'C-D=fast': "),
    ],
)
def test_a_bad_change_is_refused(line, refusal, change, message):
    assert message in refusal(changed, line, **change)
