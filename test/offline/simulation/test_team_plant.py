import numpy as np
import pytest
from pytest import approx

from sensor_scheduler.offline.simulation.team_plant import TeamPlant
from sensor_scheduler.problem.system import parse_system
from support.teams import drone, rover, sensor, team

SQUARE = [[0, 0], [20, 0], [20, 20], [0, 20]]
MOVERS = {"odometry": rover, "unicycle": lambda **keys: rover(odometry=None, **keys), "constant_velocity": drone}


def plant_of(*robots, seed=0):
    return TeamPlant(parse_system(team(*robots)), 0.5, seed)


def track(plant, steps):
    return np.array([(plant.advance(), plant.state[:2])[1] for _ in range(steps)])


def samples(plant, share=1.0, wanted=None):
    m = plant.team.m
    wanted = np.ones(m, bool) if wanted is None else np.array(wanted)
    return [sample for _, sample in plant.read(np.arange(m), np.full(m, share), wanted)]


@pytest.mark.parametrize("mover", MOVERS)
def test_a_robot_with_no_route_moves_about_near_its_landmarks_even_from_an_unknown_start(mover):
    places = track(plant_of(MOVERS[mover](start_sigma=1000)), 600)
    assert np.abs(places - [3.5, 4.5]).max() < 25
    assert np.ptp(places, axis=0).max() > 5


@pytest.mark.parametrize("mover", MOVERS)
def test_a_robot_laps_its_route_at_its_speed(mover):
    places = track(plant_of(MOVERS[mover](route=SQUARE, speed=1)), 330)[170:]
    assert np.abs(np.abs(places - 10).max(1) - 10).max() < 3.5
    assert max(np.hypot(*(places - corner).T).min() for corner in SQUARE) < 3.5


def test_odometry_reports_what_its_calibration_would_turn_into_the_true_motion():
    odometry = {"gains": [1.1, 0.9], "bias": [0.05, 0.01], "slip": 0.2, "drag": 0.3}
    plant = plant_of(rover(odometry=odometry, noise={"speed": 0, "turn": 0}, route=[[30, 15]]))
    before, (speed, turn_rate) = plant.state, plant.advance()["r"]
    speed *= np.exp(-0.3 * abs(turn_rate))
    dx, dy, turn = plant.state - before
    assert (np.hypot(dx, dy), turn) == approx((0.5 * (1.1 * speed + 0.05), 0.5 * (0.9 * turn_rate + 0.01)), rel=1e-2)
    assert np.arctan2(dy, dx) == approx(before[2] + 0.2 + turn / 2)


def test_a_camera_reads_the_targets_in_its_view_and_says_when_there_are_none():
    def seen(yaw, reach):
        camera = sensor("range_bearing", 1e-6, to=["*"], view={"range": reach, "angle": 0.5})
        still = {"start_sigma": 0, "noise": {"speed": 0, "turn": 0}, "speed": 1e-9}
        plant = plant_of(rover("r", camera, odometry=None, start=[5, 0, yaw], **still))
        plant.advance()
        return {sample.target: sample.values.round(3).tolist() for sample in samples(plant)}

    assert seen(0.1, 6) == {"b": [5, -0.1]}
    assert seen(0.1, 4) == seen(-1.5, 6) == {None: []}


def test_a_reading_is_of_its_own_moment_less_the_sensors_delay():
    fixes = [sensor("position", 1e-9, name=name, delay=delay) for name, delay in (("prompt", 0), ("slow", 0.75))]
    plant = plant_of(rover("r", *fixes))
    places = track(plant, 6)
    assert samples(plant, share=0)[0].values == approx(places[-2])
    assert samples(plant, share=0.5)[1].values == approx(places[-3])


def test_the_noise_depends_on_the_seed_and_not_on_what_is_read():
    def last_range(seed, wanted):
        plant = plant_of(rover("r", sensor("position"), sensor("range", to=["a"])), seed=seed)
        for _ in range(3):
            plant.advance()
            values = samples(plant, wanted=wanted)[-1].values
        return values

    assert last_range(0, [True, True]) == last_range(0, [False, True]) != last_range(1, [False, True])
