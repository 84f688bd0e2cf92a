import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.models import InputError, Topology, Traffic, load_plan, save_plan, score_plan
from reweave.models.inputs.numbering import keep_numbers, renumbering
from reweave.models.loader import load_or_plan

names = st.lists(st.sampled_from("ABCDEFG"), min_size=2, unique=True).map(tuple)


def chain(routers):
    links = np.array([(n, n + 1) for n in range(len(routers) - 1)], dtype=np.int32)
    values = np.arange(1.0, 2 * len(links) + 1)
    return Topology("chain", routers, links, values, np.ones((len(routers), 2)).cumsum(axis=0), metric=10 * values)


def by_name(topology, traffic):
    name = topology.routers
    arcs = {
        (name[a], name[b]): (topology.capacity_bps[n], topology.metric[n]) for (a, b), n in topology.arc_index.items()
    }
    demands = {(name[a], name[b]): traffic.matrices[0, a, b] for a in topology.active for b in topology.active}
    return arcs, demands, {name[n]: tuple(topology.coordinates[n]) for n in topology.active}


@given(st.lists(names, min_size=2, max_size=4))
def test_a_name_keeps_its_number_for_ever_and_the_network_stays_what_the_file_says(versions):
    old = chain(versions[0])
    for routers in versions[1:]:
        given = chain(routers), Traffic(np.arange(len(routers) ** 2.0).reshape(1, len(routers), -1), "test")
        new, traffic = keep_numbers(*given, old)
        assert new.routers[: len(old.routers)] == old.routers and renumbering(old, new) is None
        assert by_name(new, traffic) == by_name(*given)
        assert (new.links[:, 0] < new.links[:, 1]).all()
        old = new


def test_a_plan_without_a_router_is_trained_stored_and_scored_like_any_other(tmp_path, plan_of):
    old = plan_of("A-B B-C C-D D-A B-D").topology
    (tmp_path / "links.csv").write_text("source,target\nE,C\nC,D\nD,A\nA,E\n")
    remarks = []
    save_plan(load_or_plan(tmp_path / "links.csv", keep=old, remark=remarks.append), tmp_path / "plan")
    plan = load_plan(tmp_path / "plan")
    assert (plan.topology.routers, plan.topology.retired) == (tuple("ABCDE"), (1,))
    assert "no longer in the network, with their numbers held: B" in remarks
    assert 1 <= score_plan(plan).normalized_mlu < 1.2
    with pytest.raises(InputError, match="gives C the number 2, and it has 0"):
        load_or_plan(tmp_path / "plan", keep=plan_of("C-A").topology)
    with pytest.raises(InputError, match="no router in common"):
        load_or_plan(tmp_path / "links.csv", keep=plan_of("X-Y").topology)
