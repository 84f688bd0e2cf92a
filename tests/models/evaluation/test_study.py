from dataclasses import replace

import numpy as np
import pytest

from reweave.models.errors import InputError
from reweave.models.evaluation.study import _sets, draw_sweep, make_study
from reweave.models.schemes import reweave, reweave_paper


def test_by_default_every_matrix_and_every_link_comes_once(study):
    assert [trial.matrix for trial in draw_sweep(study, 0).trials] == [15, 16, 17, 18, 19]
    trials = draw_sweep(study, 1).trials
    assert sorted(trial.failed_links for trial in trials) == [(link,) for link in range(6)]
    assert {trial.matrix for trial in trials} == set(range(15, 20))


def test_no_set_comes_twice_before_all_have_come(study):
    drawn = [trial.failed_links for trial in draw_sweep(study, 2, 30).trials]
    assert len(set(drawn[:15])) == len(set(drawn[15:])) == 15
    many = _sets(200, 2, np.random.default_rng(0))
    assert len({next(many) for _ in range(1000)}) == 1000


def test_a_failed_router_takes_its_links_down(study):
    down = {trial.failed_routers: trial.failed_links for trial in draw_sweep(study, 1, element="routers").trials}
    assert (len(down), down[0,], down[4,]) == (5, (0, 3, 4), (5,))


def test_a_failed_group_takes_its_links_down(study):
    with pytest.raises(InputError, match="kite has no shared-risk groups"):
        draw_sweep(study, 1, element="srlgs")
    topology = replace(study.problem.topology, srlgs=(("duct",), ("duct", "bridge"), (), ("bridge",), (), ()))
    study = on(study, topology)
    down = {trial.failed_srlgs: trial.failed_links for trial in draw_sweep(study, 1, element="srlgs").trials}
    assert down == {("duct",): (0, 1), ("bridge",): (1, 3)}


def on(study, topology):
    return replace(study, problem=replace(study.problem, tunnels=replace(study.problem.tunnels, topology=topology)))


def test_circuits_groups_and_sites_take_down_only_what_is_theirs(study):
    with pytest.raises(InputError, match="kite has no sites"):
        draw_sweep(study, 1, element="sites")
    first, second, *others = study.problem.topology.circuits
    circuits = [replace(first, name="east", srlgs=("duct",)), replace(first, name="west")]
    topology = study.problem.topology.with_circuits([*circuits, replace(second, srlgs=("duct",)), *others])
    study = on(study, replace(topology, sites=("", "", "", "port", "port")))

    def down(element, count=1):
        trials = draw_sweep(study, count, element=element).trials
        return {trial.names or trial.failed_srlgs: (trial.failed_links, trial.failed_circuits) for trial in trials}

    assert down("srlgs") == {("duct",): ((1,), (0,))}
    assert down("sites") == {("port",): ((2, 3, 5), ())}
    assert (down("circuits")["a - b (west)",], down("circuits")["b - c",]) == (((), (1,)), ((1,), ()))
    assert down("circuits", 2)["a - b (east)", "a - b (west)"] == ((0,), ())


def test_only_our_own_schemes_get_fitted_tunnels_unless_all_are_told_to(abilene):
    short = replace(abilene, traffic=replace(abilene.traffic, matrices=abilene.traffic.matrices[:1]))
    usual, fitted = make_study(short).problem, make_study(short, tunnels="fitted").problem
    assert len(usual.tunnels) == len(reweave_paper.prepare(usual).tunnels) == 218 < len(fitted.tunnels)
    assert reweave.prepare(usual).added_tunnels > 0


def test_more_failures_than_links_are_refused(study):
    with pytest.raises(InputError, match="kite has only 6 links"):
        draw_sweep(study, 7)


def test_history_ends_before_the_matrix_and_noise_spares_the_training_set(study):
    history = study.history(17, 0.3)
    assert np.array_equal(history[:10], study.problem.training[5:])
    assert np.array_equal(history[-1], study.matrix(16, 0.3))
    change = np.abs(history[-1] - study.tests[1])
    assert change.any()
    assert (change <= 0.3 * study.tests[1]).all()


def test_every_setting_changes_the_digest(study):
    problem = study.problem
    wider = replace(problem.tunnels, topology=replace(problem.topology, capacity_bps=np.full(12, 11.0)))
    changes = {"k": 4, "seed": 1, "effort": 2.0, "beta": 0.9, "training": problem.training * 2, "tunnels": wider}
    changes["detours"] = problem.detours.take(np.arange(3))
    changes["igp"] = replace(problem.topology, metric=np.ones(12))
    changes["goals"] = replace(problem.goals, max_sids=3)
    others = [replace(study, problem=replace(problem, **{name: value})) for name, value in changes.items()]
    others.append(replace(study, tests=study.tests[:4]))
    assert len({other.digest for other in (study, replace(study), *others)}) == len(others) + 1


def test_every_attribute_of_a_link_changes_the_digest_and_the_files_name_does_not(study):
    def digest(**changes):
        tunnels = replace(study.problem.tunnels, topology=replace(study.problem.topology, **changes))
        return replace(study, problem=replace(study.problem, tunnels=tunnels)).digest

    sizes = {"delay_ms": 6, "failure_probability": 6, "metric": 12}
    changed = [digest(**{name: np.full(size, value)}) for name, size in sizes.items() for value in (0.1, 0.2)]
    changed += [digest(srlgs=((name,),) * 6) for name in ("duct", "bridge")]
    assert len({study.digest, *changed}) == len(changed) + 1
    assert digest(name="renamed") == study.digest
