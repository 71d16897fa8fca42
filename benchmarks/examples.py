"""The three examples in closed loop: each policy's error under the same budget, on the same noise.

It runs the nodes' own worlds, field model, regulator and loop, in the nodes' order but without DDS.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler import blas_threads
from sensor_scheduler.offline.run import simulate
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.documents import parse_text, read_document
from sensor_scheduler.problem.objective import Default
from sensor_scheduler.problem.scenario import read_scenario
from sensor_scheduler.problem.system import at_start
from sensor_scheduler.robots.field import read_field
from sensor_scheduler.robots.regulator import Regulator
from sensor_scheduler.robots.worlds import EXAMPLES, FieldWorld, PlantWorld, Sample

NAMES = ("fleet_tracking", "field_monitoring", "lqg_formation")
POLICIES = ("optimal", "greedy", "round_robin")


class Step(NamedTuple):
    record: StepRecord
    error: np.ndarray
    control_cost: float = np.nan


def closed_loop(name: str, policy: str, seed: int, steps: int, time_limit: float | None = None) -> Iterator[Step]:
    """Run one example. The time limit is the node's own unless given."""
    run = {"field_monitoring": _field_steps, "lqg_formation": _regulated_steps}.get(name, _simulated_steps)
    with blas_threads.limited():
        yield from run(name, {"policy": policy, "time_limit": time_limit}, seed, steps)


def _simulated_steps(name: str, options: dict, seed: int, steps: int) -> Iterator[Step]:
    scenario, records = read_scenario(EXAMPLES / f"{name}.yaml"), []
    model, simulation = scenario.model, Simulation(scenario.model, scenario.model.dt, seed)
    simulate(scenario, steps, Settings(seed=seed, **options), records.append)
    for k, record in enumerate(records):
        error = record.estimate - simulation.step(k * model.dt, np.zeros(model.m, bool)).truth
        yield Step(record, np.where(model.wrapped, (error + np.pi) % (2 * np.pi) - np.pi, error))


def _regulated_steps(name: str, options: dict, seed: int, steps: int) -> Iterator[Step]:
    scenario = read_scenario(EXAMPLES / f"{name}.yaml")
    model, world = scenario.model, PlantWorld(scenario.model, seed)
    regulator, u = Regulator(model, scenario.objective), np.zeros(model.B.shape[1])
    with Loop(Settings(period=model.dt, horizon=scenario.horizon, objective=scenario.objective, **options)) as loop:
        loop.documents.set_model(model)
        loop.documents.set_budget(scenario.budget)
        for k in range(steps):
            sample = world.sample(k)
            step = _step(loop, k * model.dt, sample)
            yield step._replace(control_cost=sample.state @ regulator.Q @ sample.state + u @ regulator.R @ u)
            loop.set_control(u)
            world.set_control(u)
            u = regulator.next_input(k, step.record.estimate)


def _field_steps(name: str, options: dict, seed: int, steps: int) -> Iterator[Step]:
    field = read_field(EXAMPLES / f"{name}.yaml")
    parameters = read_document(EXAMPLES / f"{name}.params.yaml")["/**"]["ros__parameters"]
    world, horizon = FieldWorld(field, seed), int(parameters["horizon"])
    with Loop(Settings(period=field.dt, horizon=horizon, **options)) as loop:
        loop.documents.set_budget(parse_budget(parse_text(parameters["budget"], "budget")))
        # A step's model is made as the step before it starts, from the odometry of the step before that.
        odometry = [{}, {}]
        for k in range(steps):
            loop.documents.set_model(field.model(odometry.pop(0), k * field.dt, horizon + 1))
            sample = world.sample(k)
            odometry.append(sample.motions)
            yield _step(loop, k * field.dt, sample)


def _step(loop: Loop, stamp: float, sample: Sample) -> Step:
    decision = loop.begin_step(stamp)
    loop.add_measurements(np.where(decision.mask[decision.model.owner], sample.readings, np.nan))
    record = loop.end_step()
    return Step(record, record.estimate - sample.state)


def _row(name: str, policy: str, steps: list[Step]) -> str:
    """Return one policy's figures. The predicted cost is the mean of trace(M P), by the example's own objective."""
    model, objective = steps[0].record.model, Default()
    if name != "field_monitoring":
        objective = read_scenario(EXAMPLES / f"{name}.yaml").objective
    M = objective.weights(at_start(model, 5), 5)[0].dense()
    predicted = np.mean([np.vdot(M, step.record.covariance.dense()) for step in steps])
    real = np.mean([step.error @ M @ step.error for step in steps])
    energy = np.mean([step.record.spent for step in steps])
    return f"| `{name}` | {policy} | {predicted:#.4g} | {real:#.3g} | {energy:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="30 steps, in place of 300")
    parser.add_argument("--example", choices=NAMES, help="default: all three")
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    print("| Example | Policy | Predicted cost | Real cost | Energy a step |\n|---|---|---|---|---|")
    for name in [args.example] if args.example else NAMES:
        for policy in POLICIES:
            runs = [closed_loop(name, policy, seed, 30 if args.quick else 300) for seed in range(args.seeds)]
            print(_row(name, policy, [step for run in runs for step in run]), flush=True)


if __name__ == "__main__":
    main()
