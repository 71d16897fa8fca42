"""Whatever a team's loop is told, and in whatever order, it gives one mask a step and a sound estimate."""

import numpy as np
import pytest

from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.system import parse_system
from support.missions import start
from support.teams import drone, rover, sensor, team

SEEING = ("range", "bearing", "range_bearing", "relative_position")


def random_team(rng):
    robots = []
    for name in rng.permutation(["r", "s", "t"])[: rng.integers(1, 4)].tolist():
        kind = rng.integers(5)
        own = ["position", *[["pose", "heading"], ["heading", "velocity", "turn_rate"], ["velocity"], [], []][kind]]
        sensors = [sensor(rng.choice(own).item(), 10.0 ** rng.integers(-4, 2), frame="f")]
        view = {"range": 8, "angle": 1} if rng.random() < 0.5 else {}
        sensors.append(sensor(rng.choice(SEEING).item(), to="*", each=bool(rng.integers(2)), view=view, delay=0.1))
        keys = [{}, {"odometry": None}, {}, {"dimensions": 3}, {"motion": "static", "noise": None}][kind]
        keys |= [{}, {"start_sigma": 0}, {"start": None, "start_sigma": None}, {"start": 0}][rng.integers(4)]
        robots.append((rover if kind < 2 else drone)(name, *sensors, **keys))
    return team(*robots)


def wild(rng, size):
    return rng.normal(size=size) * rng.choice([0, 1, 1, 1, 1, 5, 5, 1e3, 1e7, 1e99, np.nan])


@pytest.mark.parametrize("seed", range(8))
def test_any_inputs_give_one_mask_a_step_and_a_sound_estimate(seed):
    rng, now = np.random.default_rng(seed), 100.0
    settings = {
        "period": 0.5,
        "horizon": 2,
        "policy": ("round_robin", "greedy")[seed % 2],
        "gate": (None, None, 0)[seed % 3],
    }
    loop = start(random_team(rng), {"per_step": 3}, **settings)
    for _ in range(25):
        now += rng.choice([0.5] * 8 + [0.52, -30, 1e6])
        decision = loop.begin_step(now)
        assert decision.mask.sum() <= 3
        for _ in range(rng.integers(8)):
            device, stamp = rng.choice(decision.model.devices), now + rng.uniform(-0.6, 0.6)
            target = rng.choice([*device.targets, "nobody"]) if device.targets else None
            loop.add_reading(device.name, wild(rng, device.model.size), stamp, target=target)
            loop.add_odometry(rng.choice(list("rstu")), wild(rng, 2), stamp)
        record = loop.end_step()
        P = record.covariance.dense()
        assert np.isfinite(record.estimate).all() and np.isfinite(P).all() and set(record.fused) <= set(record.active)
        scale = np.sqrt(np.abs(P.diagonal())) + 1e-6
        assert np.linalg.eigvalsh(P / np.outer(scale, scale))[0] > -1e-6
        assert "failed" not in (message := loop.status().solver.message), message
        match rng.integers(14):
            case 0:
                loop.documents.set_model(parse_system(random_team(rng)))
            case 1:
                loop.restore(loop.snapshot())
            case 2:
                loop.skip(3)
                now += 1.5
            case 3:
                loop.set_mount(decision.model.devices[0].name, Mount(*rng.normal(size=4)))
