import pytest

from reweave.emulation.convergence import Statuses, lag, on_trial


@pytest.fixture
def topology(plan_of):
    return plan_of("A-B B-C C-D D-A").topology


def at_rest(topology, router):
    links = {str(each): {"up": True, "suspect": False, "unacknowledged": 0} for each in topology.neighbours[router]}
    return {"links": links, "busy": False, "connected": True}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, None),
        ({"up": False}, "D holds its link to A to be down"),
        ({"suspect": True}, "D suspects its link to A"),
        ({"unacknowledged": 1}, "D has notices for A"),
    ],
)
def test_any_agent_can_hold_the_lab_up(topology, change, expected):
    agents = {router: at_rest(topology, router) for router in range(4)}
    agents[3]["links"]["0"] |= change
    assert lag(topology, [], agents, {"failed": [], "confirmed": range(4)}) == expected


@pytest.mark.parametrize(
    ("cut", "confirmed", "expected", "needed"),
    [
        ([(2, 3)], range(4), "C holds its link to D to be up", [2]),
        ([], [0, 1, 3], "C has not confirmed its tables", []),
    ],
)
def test_agents_are_spared_while_something_else_is_awaited(topology, cut, confirmed, expected, needed):
    asked = []
    agents = Statuses(range(4), lambda router: asked.append(router) or at_rest(topology, router))
    assert (lag(topology, cut, agents, {"failed": [], "confirmed": confirmed}), asked) == (expected, needed)


def test_a_sick_link_may_be_in_any_state_and_the_controller_must_hear_of_a_verdict(topology):
    agents = {router: at_rest(topology, router) for router in range(4)}
    controller = {"failed": [], "degraded": [], "confirmed": range(4)}
    agents[3]["links"]["0"] |= {"suspect": True, "unacknowledged": 1}
    assert lag(topology, [], agents, controller, [(0, 3)]) is None
    agents[3]["links"]["0"]["degraded"] = True
    assert lag(topology, [], agents, controller, [(0, 3)]) == "the controller has not heard the news of A - D"
    assert lag(topology, [], agents, controller | {"degraded": [[0, 3]]}, [(0, 3)]) is None


def test_only_a_sound_link_between_running_agents_is_due_to_return(topology):
    agents = {router: at_rest(topology, router) for router in range(4)}
    agents[3]["links"]["0"]["degraded"] = True
    assert on_trial(topology, [], agents) == [(0, 3)]
    assert on_trial(topology, [(0, 3)], agents) == on_trial(topology, [], {3: agents[3]}) == []
