"""The Kalman filter of a matrix model, block by block. A step's readings are all of one instant."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.filtering import kalman
from sensor_scheduler.online.filtering.epoch import Epoch, Fusion, Reading
from sensor_scheduler.online.filtering.kalman import Gaussian
from sensor_scheduler.online.filtering.outliers import Streak, threshold
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, split
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.robots.geometry import wrap

_BATCH_STATES = 32


@dataclass(frozen=True, eq=False)
class MatrixBelief:
    """See `Belief` for what each method takes and gives."""

    model: Model
    blocks: BlockModel
    x: Floats
    P: BlockDiagonal
    streaks: Mapping[str, Streak] = field(default_factory=dict)
    phase: float = 1.0  # how far through their step the last readings were taken; untimed ones count as at its end

    @classmethod
    def of(cls, model: Model, x: Floats, P: Floats) -> "MatrixBelief":
        """Start from a mean and a dense covariance. Blocks that it correlates are kept together."""
        blocks = split(model if P is model.P0 else model.starting_at(0, P))
        return cls(model, replace(blocks, whole=model), x, blocks.P0)

    def fuse(self, epoch: Epoch) -> Fusion:
        model, rows = self.model, self.blocks.structure.row_partition
        by_stack: dict[int, dict[int, list[int]]] = {}  # the sensors that were read, in each block
        for j in sorted(epoch.readings):
            first = model.sensors[j].rows.start
            by_stack.setdefault(int(rows.stack[first]), {}).setdefault(int(rows.block[first]), []).append(j)
        x, stacks, streaks = self.x.copy(), list(self.P.stacks), dict(self.streaks)
        surprise: dict[str, float] = {}
        fused: list[int] = []
        for s in by_stack:
            stacks[s] = stacks[s].copy()
        for s, blocks in self._batches(by_stack):
            members, sensors = self.blocks.stacks[s].states[blocks], [j for b in blocks for j in by_stack[s][b]]
            states, readings = members.ravel(), [epoch.readings[j][-1] for j in sensors]
            with np.errstate(all="ignore"):  # an overflow is caught below
                prior = Gaussian(x[states], self.P.take(states) if len(blocks) > 1 else stacks[s][blocks[0]])
                C, V, innovation, owner = self._equations(states, epoch.k, sensors, readings, prior.x)
                accepted = []
                for reading, distance in zip(
                    readings, _distances(innovation, C @ prior.P @ C.T + V, owner), strict=True
                ):
                    streak, size = streaks.pop(reading.name, Streak()), len(reading.values)
                    if outlier := distance > threshold(epoch.gate, size):
                        streaks[reading.name] = Streak(streak.steps + 1)
                    accepted.append(not outlier or streak.relents)
                    surprise[reading.name] = distance / size
                if not all(accepted):
                    kept = np.array(accepted)[owner]
                    C, V, innovation = C[kept], V[np.ix_(kept, kept)], innovation[kept]
                posterior = kalman.update(prior, C, V, innovation)
            if np.isfinite(posterior.x).all() and np.isfinite(posterior.P).all():
                x[states] = posterior.x
                stacks[s][blocks] = np.einsum("bibj->bij", posterior.P.reshape(members.shape * 2))
                fused += compress(sensors, accepted)

        times = [time - epoch.stamp for j in fused if (time := epoch.readings[j][-1].time) is not None]
        phase = min(max(sum(times) / len(times) / epoch.seconds, 0.0), 1.0) if times else self.phase
        P = BlockDiagonal(self.P.partition, tuple(stacks))
        belief = MatrixBelief(model, self.blocks, self._wrapped(x), P, streaks, phase)
        return Fusion(
            belief, epoch.stamp + phase * epoch.seconds, tuple(model.names[j] for j in sorted(fused)), surprise
        )

    def expect(self, epoch: Epoch, on: Bools) -> "MatrixBelief":
        return replace(self, P=kalman.expected_covariance(self.linear_model(epoch, 1), on))

    def advance(self, epoch: Epoch, later: Epoch) -> "MatrixBelief":
        return self.predict(epoch.k, epoch.control, later.step - epoch.step)

    def linear_model(self, epoch: Epoch, steps: int) -> BlockModel:
        return self.blocks.starting_at(epoch.k, self.P)

    def predict(self, k: int, u: Floats | None, steps: int) -> "MatrixBelief":
        """Move on from the model's step k by some steps with no readings."""
        model, x, stacks = self.model, np.empty_like(self.x), []
        drive = model.B @ u if model.B is not None and u is not None else np.zeros(model.n)
        ceiling = kalman.variance_ceiling(model)
        for stack, own in zip(self.blocks.stacks, self.P.stacks, strict=True):
            moved = kalman.predict(Gaussian(self.x[stack.states], own), stack, k, drive[stack.states], ceiling, steps)
            x[stack.states] = moved.x
            stacks.append(moved.P)
        P = BlockDiagonal(self.P.partition, tuple(stacks))
        return MatrixBelief(model, self.blocks, self._wrapped(x), P, self.streaks, self.phase)

    def _batches(self, by_stack: Mapping[int, Iterable[int]]) -> Iterator[tuple[int, list[int]]]:
        """Yield a stack and some of its blocks. An update's fixed cost is most of a small one's, so those share it."""
        for s, read in by_stack.items():
            blocks, size = list(read), max(_BATCH_STATES // self.blocks.stacks[s].states.shape[1], 1)
            yield from ((s, blocks[i : i + size]) for i in range(0, len(blocks), size))

    def _equations(
        self, states: Indices, k: int, sensors: list[int], readings: list[Reading], x: Floats
    ) -> tuple[Floats, Floats, Floats, Indices]:
        """Return C, V and the innovation of some readings on some states, and each row's reading."""
        model, sizes = self.model, [len(reading.values) for reading in readings]
        starts = [model.sensors[j].rows.start for j in sensors]
        rows = np.array([start + i for start, size in zip(starts, sizes, strict=True) for i in range(size)])
        stage, owner = model.stage(k), np.arange(len(sizes)).repeat(sizes)
        C, V = stage.C[rows[:, None], states], stage.V[rows[:, None], rows]
        for i, reading in enumerate(readings):
            if reading.V is not None:  # the model's correlations with other sensors need not fit the new block
                V[owner == i], V[:, owner == i] = 0, 0
                V[np.ix_(owner == i, owner == i)] = reading.V
        innovation = np.concatenate([reading.values for reading in readings]) - model.offset[rows] - C @ x
        if (angles := (periods := model.periods[rows]) > 0).any():
            innovation[angles] = wrap(innovation[angles], periods[angles])
        return C, V, innovation, owner

    def _wrapped(self, x: Floats) -> Floats:
        return np.where(self.model.wrapped, wrap(x), x) if self.model.wrapped.any() else x


def _distances(innovation: Floats, S: Floats, owner: Indices) -> list[float]:
    """Return innovation' S^-1 innovation for each reading alone, from its own block of S."""
    _, weighted, failed = lapack.dposv(S * (owner[:, None] == owner), innovation)
    if failed:  # V is lost in rounding beside a flat prior
        weighted = innovation / S.diagonal()
    distances: list[float] = np.bincount(owner, innovation * weighted).tolist()
    return distances
