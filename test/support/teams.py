"""Small `robots` documents."""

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
