"""Step by step, switch on the sensor that lowers the cost most, within the budget."""

import math

import numpy as np
from scipy.optimize import LinearConstraint, milp

from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome


def search(problem: Problem, options: Options) -> Outcome:
    """Return the greedy schedule."""
    H, b, m = problem.constraints.H, problem.constraints.ceiling, problem.model.m
    lower = np.zeros(problem.horizon * m)
    schedule = np.zeros((problem.horizon, m), bool)
    if not problem.constraints.allows(schedule):
        found = milp(lower + 1, constraints=LinearConstraint(H, ub=b), integrality=1, bounds=(0, 1))
        if found.x is None:
            return Outcome(None, math.inf)
        schedule = found.x.reshape(-1, m) > 0.5
    for k in range(problem.horizon):
        while True:
            trials = []
            for j in np.flatnonzero(~schedule[k]):
                for end in range(k + 1, problem.horizon + 1):
                    trial = schedule.copy()
                    trial[k:end, j] = True
                    if problem.constraints.allows(trial):
                        trials.append(trial)
                        break
            if not trials:
                break
            schedule = min(trials, key=problem.cost)
    return Outcome(schedule)
