"""The three examples in closed loop: each policy's error under the same budget, on the same noise.

It runs the nodes' own worlds, field model, regulator and loop, in the nodes' order but without DDS.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler import blas_threads
from sensor_scheduler.cli.output import print_table, progress
from sensor_scheduler.offline.run import simulate
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.documents import parse_text, read_document
from sensor_scheduler.problem.scenario import read_scenario
from sensor_scheduler.robots.field import read_field
from sensor_scheduler.robots.regulator import Regulator
from sensor_scheduler.robots.worlds import EXAMPLES, FieldWorld, PlantWorld, Sample

NAMES = ("fleet_tracking", "field_monitoring", "lqg_formation")
POLICIES = ("optimal", "greedy", "round_robin", "all_on")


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


def _row(policy: str, runs: list[list[Step]], optimal: list[list[Step]]) -> list[str]:
    """Return one policy's figures. The excess is over the optimal policy, with its standard error over the seeds."""

    def losses(runs: list[list[Step]]) -> tuple[np.ndarray, np.ndarray]:
        errors = np.sqrt([np.mean(np.square([step.error for step in run])) for run in runs])
        return errors, np.array([np.mean([step.control_cost for step in run]) for run in runs])

    cells = [policy]
    for own, best in zip(losses(runs), losses(optimal), strict=True):
        excess = 100 * (own - best) / best.mean()
        spread = excess.std(ddof=1) / np.sqrt(len(excess))
        cells += ["-", "-"] if np.isnan(own).any() else [f"{own.mean():.3f}", f"{excess.mean():+.1f} ± {spread:.1f}%"]
    records = [step.record for run in runs for step in run]
    predicted = np.sqrt(np.mean([record.variance for record in records]))
    gaps = [record.gap for record in records if record.gap is not None and policy == "optimal"]
    energy = np.mean([record.spent for record in records])
    return [*cells, f"{predicted:.3f}", f"{energy:.2f}", f"{np.median(gaps):.1%}" if gaps else "-"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 seeds of 30 steps, in place of 5 of 300")
    parser.add_argument("--example", choices=NAMES, help="default: all three")
    args = parser.parse_args()
    seeds, steps = (2, 30) if args.quick else (5, 300)
    for name in [args.example] if args.example else NAMES:
        runs: dict[str, list[list[Step]]] = {policy: [] for policy in POLICIES}
        with progress(name, len(POLICIES) * seeds) as advance:
            for policy in POLICIES:
                for seed in range(seeds):
                    runs[policy].append(list(closed_loop(name, policy, seed, steps)))
                    advance()
        print(f"\n{name}: {seeds} seeds of {steps} steps")
        headings = ["policy", "RMSE", "excess", "control cost", "excess", "predicted RMSE", "energy", "median gap"]
        print_table(headings, [_row(policy, runs[policy], runs["optimal"]) for policy in POLICIES])


if __name__ == "__main__":
    main()
