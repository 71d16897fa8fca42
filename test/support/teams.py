"""Small `robots` documents, and a way to drive them."""

import math

import numpy as np

LANDMARKS = {"a": [0, 0], "b": [10, 0], "c": [10, 8, 2], "d": [-3, 9]}


def sensor(measures, sigma=0.1, **keys):
    return {"name": measures, "measures": measures, "sigma": sigma, **keys}


def rover(name="r", *sensors, **keys):
    """Return a unicycle on odometry, by default with a position sensor."""
    robot = {"name": name, "motion": "unicycle", "odometry": {}, "start": [3, 2, 0.4], "start_sigma": 0.1}
    robot |= {"noise": {"speed": 0.02, "turn": 0.02}, "sensors": list(sensors or [sensor("position")])}
    return {key: value for key, value in (robot | keys).items() if value is not None}


def drone(name="q", *sensors, **keys):
    plain = {"motion": "constant_velocity", "odometry": None, "start": [5, 5], "noise": {"acceleration": 0.3}}
    return rover(name, *sensors, **plain | keys)


def team(*robots, **keys):
    return {"dt": 0.5, "landmarks": LANDMARKS, "robots": list(robots), **keys}


def ideal_reading(device, pose, place):
    """Return what an unmounted sensor at x, y, yaw reads of a place, worked out apart from the package's models."""
    x, y, yaw = pose
    dx, dy, dz = place[0] - x, place[1] - y, place[2] if len(place) > 2 else 0
    ahead, left = math.cos(yaw) * dx + math.sin(yaw) * dy, math.cos(yaw) * dy - math.sin(yaw) * dx
    distance, bearing, heading = math.hypot(dx, dy, dz), math.atan2(left, ahead), math.remainder(yaw, math.tau)
    return {
        "position": [x, y],
        "pose": [x, y, heading],
        "heading": [heading],
        "range": [distance],
        "bearing": [bearing],
        "range_bearing": [distance, bearing],
        "relative_position": [ahead, left],
    }[device.measures]


def on_circle(start, seconds, speed=0.6, turn_rate=0.15):
    """Return the x, y and yaw after some time at a steady twist."""
    (x, y, yaw), radius = start, speed / turn_rate
    then = yaw + turn_rate * seconds
    return x + radius * (math.sin(then) - math.sin(yaw)), y - radius * (math.cos(then) - math.cos(yaw)), then


def drive(loop, starts, steps, rng, first=0, outliers=0.0):
    """Drive robots round circles from their true starts, with one noisy reading for each slot and target.

    Return each step's record, and the position errors at its end: steps x robots x 2.
    """
    records, errors, period = [], [], loop.documents.settings.period
    for step in range(first, first + steps):
        decision = loop.begin_step(100 + step * period)
        model = decision.model
        for name in starts:
            loop.add_odometry(name, (0.6, 0.15), decision.stamp)
        for j in np.flatnonzero(decision.mask):
            _, r, d, targets = model.channels[j]
            device, seconds = model.devices[d], (step + rng.uniform(0.3, 0.99)) * period
            poses = {name: on_circle(start, seconds) for name, start in starts.items()}
            for target in targets or [None]:
                place = model.landmarks.get(target) or poses.get(target, (0, 0))[:2]
                noise = np.array(device.sigma) * rng.normal(size=len(device.sigma))
                values = ideal_reading(device, poses[model.robots[r].name], place) + noise
                values[0] += rng.uniform(2, 10) * (rng.random() < outliers)
                loop.add_reading(device.name, values, 100 + seconds, target=target)
        records.append(record := loop.end_step())
        truth = [on_circle(starts[robot.name], (step + 1) * period)[:2] for robot in model.robots]
        errors.append(record.estimate[model.body_states[:, :2]] - truth)
    return records, np.array(errors)
