"""The convex search, for noisy sensors on a system with a long memory."""

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.branching import Brancher
from sensor_scheduler.solvers.native.incumbent import Incumbent
from sensor_scheduler.solvers.native.instance import OFF, ON, Workspace
from sensor_scheduler.solvers.native.relaxation import Relaxation
from sensor_scheduler.solvers.native.tree import Node

_ITERATIONS = 12


class Convex(Brancher):
    """Branches on one item at a time, by the convex relaxation."""

    def __init__(self, work: Workspace, incumbent: Incumbent, options: Options, D: Floats) -> None:
        super().__init__(work, incumbent, options)
        self._relaxation = Relaxation(work, D)

    def branch(self, node: Node, free: Indices) -> list[Node]:
        work, cutoff = self.work, self.incumbent.cutoff
        if work.instance.first_step[free[0]] >= work.instance.steps:
            return self.split_by_all_on(node, free)

        def enough(bound: float, cost: float) -> bool:
            # Where the relaxed cost is well under the cutoff, no number of iterations will prune the node.
            return bound >= cutoff or cost - bound < 0.5 * (cutoff - cost) or self.options.expired()

        relaxed = self._relaxation.solve(node.start, _ITERATIONS, enough)
        if relaxed.bound >= cutoff:
            return []
        if relaxed.bound <= 0:
            children = self.finish(node, free)
            return self.split_by_all_on(node, free) if children is None else children
        node = Node(max(node.bound, relaxed.bound), node.state, (relaxed.x, relaxed.prices))

        for item in free[np.abs(relaxed.reduced[free]) >= cutoff - relaxed.bound].tolist():
            if not work.domain.fix(item, ON if relaxed.reduced[item] < 0 else OFF):
                return []
        if not len(free := self.settle()):
            return []
        if (children := self.finish(node, free)) is not None:
            return children
        family = work.instance.twins.family[free]
        share = np.bincount(family, relaxed.x[free])[family]
        return self.split(node, free[share.argmax()])
