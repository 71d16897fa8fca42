import numpy as np
import pytest

from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.system import parse_system
from support.missions import start
from support.teams import LANDMARKS, drive, drone, ideal_reading, on_circle, rover, sensor, team

HERE = (3, 2, 0.4)


def started(*robots, budget=(), **settings):
    return start(team(*robots), budget, **{"period": 0.5, "policy": "round_robin", "horizon": 1, **settings})


def one_step(loop, *readings, twists=((100, 0.6, 0.15),), at=100):
    loop.begin_step(at)
    for stamp, *twist in twists:
        loop.add_odometry("r", twist, stamp)
    for name, values, stamp, *target in readings:
        loop.add_reading(name, values, stamp, target=target[0] if target else None)
    return loop.end_step()


def test_the_estimate_is_of_the_end_of_its_step_and_a_twist_holds_until_the_next():
    loop = started(rover())
    record = one_step(loop, twists=[(99, 0.6, 0.15), (100.2, 0, 0)])
    assert record.estimate_stamp == 100.5
    np.testing.assert_allclose(record.estimate, on_circle(HERE, 0.2))
    np.testing.assert_allclose(one_step(loop, twists=[], at=100.5).estimate, record.estimate)


def test_a_reading_is_used_at_its_own_stamp_less_its_delay():
    loop = started(rover("r", sensor("position", 1e-4, delay=0.2), start=[3.1, 2, 0.4], start_sigma=[0.1, 0.1, 0]))
    record = one_step(loop, ("r/position", on_circle(HERE, 0.1)[:2], 100.3))
    np.testing.assert_allclose(record.estimate, on_circle(HERE, 0.5), atol=1e-3)


def test_odometry_is_corrected_by_its_gains_bias_slip_and_delay():
    odometry = {"gains": [2, 0.5], "bias": [0.1, 0.05], "slip": 0.3, "delay": 0.1}
    record = one_step(started(rover(odometry=odometry)), twists=[(100.1, 0.25, 0.2)])
    np.testing.assert_allclose(record.estimate + np.array([0, 0, 0.3]), on_circle((3, 2, 0.7), 0.5))


def test_all_of_a_steps_readings_count():
    still = drone("r", sensor("position", 1), motion="static", noise=None, start_sigma=1)
    record = one_step(started(still), *(("r/position", [6, 5], 100 + i / 10) for i in range(3)), twists=[])
    assert record.estimate.tolist() == pytest.approx([5.75, 5]) and record.variance.tolist() == pytest.approx(
        [0.25] * 2
    )


def test_late_readings_and_late_odometry_give_what_punctual_ones_would():
    reading, twist = ("r/position", [3.3, 2.1], 100.4), (100.25, 1.0, -0.3)
    punctual, late = started(rover()), started(rover())
    one_step(punctual, reading, twists=[(100, 0.6, 0.15), twist])
    one_step(late)
    expected, found = one_step(punctual, twists=[], at=100.5), one_step(late, reading, twists=[twist], at=100.5)
    np.testing.assert_allclose(found.estimate, expected.estimate)
    np.testing.assert_allclose(found.covariance, expected.covariance)


def test_a_heading_is_followed_through_pi():
    loop = started(rover("r", sensor("heading", 0.01), start=[0, 0, 3.0]))
    records, _ = drive(loop, {"r": (0, 0, 3.0)}, 6, np.random.default_rng(0))
    assert records[-1].estimate[2] == pytest.approx(3.45 - 2 * np.pi, abs=0.03)


def test_a_robot_that_is_seen_by_another_is_placed_by_it():
    seeing = rover("r", sensor("pose", 0.02), sensor("range_bearing", [0.05, 0.01], to="s"))
    loop = started(seeing, rover("s", sensors=[], start=[6.4, 4.7, 1.1], start_sigma=[0.5, 0.5, 0.2]))
    records, errors = drive(loop, {"r": HERE, "s": (6, 5, 1)}, 20, np.random.default_rng(0))
    assert np.linalg.norm(errors[-1, 1]) < 0.1 and records[-1].sightings == (("r/range_bearing", "s"),)


def test_outliers_are_gated_by_default_and_a_lasting_one_is_believed():
    def follow(**settings):
        loop = started(rover(), **settings)
        return [one_step(loop, ("r/position", [9, 2], 100.1 + k / 2), twists=[], at=100 + k / 2) for k in range(8)]

    assert [bool(record.fused) for record in follow()][:4] == [False, False, True, True]
    assert follow()[-1].estimate[0] == pytest.approx(9, abs=0.2)
    assert follow(gate=0)[0].fused


def test_fixes_that_seldom_come_are_believed_by_the_fourth():
    loop = started(rover("r", sensor("position", 0.5)))
    for k in range(25):
        fixes = [("r/position", [21, 2], 100.1 + k / 2)] * (k % 8 == 0)
        record = one_step(loop, *fixes, twists=[], at=100 + k / 2)
    assert record.estimate[:2] == pytest.approx([21, 2], abs=0.3)


def test_one_wild_twist_is_dropped_and_named():
    loop = started(rover())
    record = one_step(loop, twists=[(100, 0.6, 0.15), (100.2, -125, 0), (100.3, 0.6, 0.15)])
    np.testing.assert_allclose(record.estimate, on_circle(HERE, 0.5))
    assert "odometry of r is dropped where it jumps" in loop.status().filter.message


def test_a_wheel_that_slips_is_recovered_from_at_once():
    loop = started(rover("r", sensor("range_bearing", [0.03, 0.01], to=["a", "b"]), start_sigma=[0.05, 0.05, 0.01]))
    for k in range(3):
        seen = [(ideal_reading(loop.documents.model.devices[0], (3.6, 2, 0.4), LANDMARKS[t]), t) for t in "ab"]
        readings = [("r/range_bearing", values, 100.1 + k / 2, target) for values, target in seen]
        record = one_step(loop, *readings, twists=[], at=100 + k / 2)
    assert record.estimate[:2] == pytest.approx([3.6, 2], abs=0.03)


def test_one_tag_that_is_misread_for_long_does_not_carry_a_robot_off():
    loop = started(rover("r", sensor("range", to=["a", "b"])))
    for k in range(12):
        now = 100.1 + k / 2
        readings = ("r/range", [13**0.5], now, "a"), ("r/range", [1.0], now, "b")
        record = one_step(loop, *readings, twists=[], at=100 + k / 2)
    assert record.estimate[:2] == pytest.approx([3, 2], abs=0.01)


def test_a_target_may_be_named_by_its_frame_and_an_unknown_one_is_reported():
    loop = started(rover("r", sensor("range", to=["a", "q"], each=True)), drone())
    seen = ("r/range", [13**0.5], 100.1, "/q/base_link"), ("r/range", [5], 100.1, "b"), ("r/range", [5], 100.1, "e")
    assert one_step(loop, *seen, twists=[]).fused == ("r/range/q",)
    assert loop.status().filter.message.startswith("readings of 'e' by r/range are dropped")


def test_measurements_give_each_sensors_values_for_each_target_in_turn():
    loop = started(rover("r", sensor("range", to=["a", "b"]), sensor("position")))
    loop.begin_step(100)
    loop.add_measurements([np.nan, 53**0.5, 3, 2])
    record = loop.end_step()
    assert (record.fused, record.sightings) == (("r/range", "r/position"), (("r/range", "b"),))


def test_silent_odometry_is_named_and_makes_the_estimate_less_sure():
    loop = started(rover("r"), rover("mute"), budget={"per_step": 0})
    heard = [one_step(loop, twists=[(100 + k / 2, 0.6, 0)], at=100 + k / 2) for k in range(4)]
    later = [one_step(loop, twists=[], at=100 + k / 2) for k in range(4, 20)]
    assert later[-1].variance[:2].sum() > 30 * heard[-1].variance[:2].sum()
    report = loop.status().filter
    assert report.level == Level.WARN
    assert "odometry of mute is silent" in report.message and "odometry of r has fallen silent" in report.message


@pytest.mark.parametrize(("twist", "stamp", "cause"), [([np.nan, 0], 100, "not a finite"), ([1, 0], 5, "far from now")])
def test_bad_odometry_is_named(twist, stamp, cause):
    loop = started(rover())
    assert np.isfinite(one_step(loop, twists=[(stamp, *twist)]).estimate).all()
    assert cause in loop.status().filter.message


def test_a_mount_that_is_looked_up_later_is_used_from_then_on():
    loop = started(rover("r", sensor("position", 1e-3, frame="gps"), start=[0, 0, 0], start_sigma=[1, 1, 0]))
    loop.set_mount("r/position", Mount(0.5, 0))
    assert one_step(loop, ("r/position", [0.5, 0], 100.1), twists=[]).estimate == pytest.approx([0, 0, 0], abs=1e-3)


def test_robots_join_leave_and_part_with_their_own_estimates():
    ranging = rover("r", sensor("position"), sensor("range", to="s*"))
    loop = started(ranging, rover("s", start=[6, 5, 1]), rover("gone"))
    before = drive(loop, {"r": HERE, "s": (6, 5, 1), "gone": HERE}, 4, np.random.default_rng(0))[0][-1]
    loop.documents.set_model(parse_system(team(drone("new"), rover("s"), rover("r"))))
    loop.begin_step(102)
    for name in "rs":
        loop.add_odometry(name, (0, 0), 102)
    after = loop.end_step()
    assert after.estimate.tolist() == pytest.approx([5, 5, 0, 0, *before.estimate[3:6], *before.estimate[:3]])
    assert after.variance[7:] == pytest.approx(before.variance[:3] + 0.5 * 0.02**2)
    assert before.covariance.dense()[0, 3] != 0
    assert [stack.shape for stack in after.covariance.stacks] == [(1, 4, 4), (2, 3, 3)]


@pytest.mark.parametrize("speed", [0, 0.6])
def test_a_restart_resumes_each_robot_and_doubts_one_that_was_moving(speed):
    loop = started(rover())
    before = one_step(loop, twists=[(100, speed, 0)])
    again = started(rover(start=[0, 0, 0]))
    again.restore(loop.snapshot())
    after = one_step(again, twists=[], at=102.5)
    assert after.estimate == pytest.approx(before.estimate)
    assert after.variance[0] - before.variance[0] == pytest.approx((2 * speed) ** 2, abs=0.002)


def test_independent_robots_get_what_each_would_alone():
    starts = {f"r{i}": (i, -i, i / 3) for i in range(3)}
    robots = [rover(name, sensor("range_bearing", 1e-3, to=["a", "c"]), start=pose) for name, pose in starts.items()]

    def run(chosen):
        loop = started(*chosen)
        loop.begin_step(100)
        for robot in chosen:
            loop.add_odometry(robot["name"], (0.6, 0.15), 100)
            for i, target in enumerate("ac"):
                values = ideal_reading(loop.documents.model.devices[0], starts[robot["name"]], LANDMARKS[target])
                loop.add_reading(f"{robot['name']}/range_bearing", values, 100.01 + i / 100, target=target)
        return loop.end_step()

    together = run(robots[1:])
    for key in ("estimate", "variance"):
        np.testing.assert_allclose(getattr(together, key), np.hstack([getattr(run([one]), key) for one in robots[1:]]))


@pytest.mark.parametrize("solver", ["native", "greedy", "scip", "gurobi"])
def test_every_solver_pays_only_for_a_landmark_in_view(solver):
    if solver in ("scip", "gurobi"):
        pytest.importorskip({"scip": "pyscipopt", "gurobi": "gurobipy"}[solver], reason=f"needs the `{solver}` extra")
    camera = sensor("range_bearing", to=["a", "b", "d"], each=True, view={"angle": 0.5})
    loop = started(rover("r", camera, start=[3, 0, 0]), budget={"per_step": 2}, policy="optimal", solver=solver)
    record = one_step(loop)
    assert (record.active, record.solver) == (("r/range_bearing/b",), solver)


def test_a_plan_made_in_the_background_follows_the_predicted_path():
    camera = sensor("range_bearing", to=["a", "b"], each=True, view={"range": 3})
    with started(rover("r", camera, start=[0, 0.5, 0], start_sigma=0.01), policy="optimal", background=True) as loop:
        loop.begin_step(100)
        loop.add_odometry("r", (9, 0), 100)
        loop.plan_ahead()
        assert loop.wait_for_plan(60)
        assert loop.begin_step(100.5).active == ("r/range_bearing/b",)


def test_a_robot_that_passes_its_only_beacon_closely_does_not_lock_onto_the_wrong_side():
    for seed in range(16):
        rng = np.random.default_rng(seed)
        true, sigma = np.array([-4, rng.uniform(-0.3, 0.3), 0]), np.array([0.1, 0.1, 0.03])
        keys = {
            "start": true + sigma * rng.normal(size=3),
            "start_sigma": sigma,
            "noise": {"speed": 0.05, "turn": 0.05},
        }
        loop, normalised = (
            started(rover("r", sensor("range", to="a"), sensor("position", 0.5), **keys), policy="all_on"),
            [],
        )
        for k in range(30):
            loop.begin_step(100 + k / 2)
            loop.add_odometry("r", (0.5, 0), 100 + k / 2)
            for _ in range(2):
                true += 0.125 * np.array([np.cos(true[2]), np.sin(true[2]), 0]) + 0.025 * rng.normal(size=3)
            distance = np.hypot(*true[:2]) + 0.1 * rng.normal()
            loop.add_measurements([distance, *(true[:2] + 0.5 * rng.normal(size=2) + (np.nan if k % 4 else 0))])
            record = loop.end_step()
            error = record.estimate[:2] - true[:2]
            normalised.append(error @ np.linalg.solve(record.covariance.dense()[:2, :2], error) / 2)
        assert np.mean(normalised[14:]) < 4
