"""The search over independent blocks: list each one's patterns, price the rows that they share, and combine them."""

from sensor_scheduler.solvers.native.construction import offer_rounded
from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.combining import Combining
from sensor_scheduler.solvers.native.kernels.patterns import Patterns
from sensor_scheduler.solvers.native.kernels.pricing import Pricing

_LISTING_SECONDS = 2.0  # at most
_FRUGAL_LISTING_PASSES = 100  # of the filter
_WIDTHS = (8, 128, 2048, 32_768)
_FRUGAL_WIDTHS = _WIDTHS[:2]
_MAX_ENTRIES = 500_000  # states x shared rows


def search_blocks(work: Workspace, *, frugal: bool) -> float | None:
    """Offer schedules and return a bound; or None, where there is one block or too many patterns to list in time."""
    if work.recursion.count < 2:
        return None
    seconds = min(work.clock.remaining() / 2, _LISTING_SECONDS)
    if frugal:
        seconds = min(seconds, max(_FRUGAL_LISTING_PASSES * work.recursion.pass_seconds, 2e-3))
    patterns = Patterns(work, seconds)
    if patterns.count < 2 or patterns.seconds > seconds or not patterns.list_all():
        return None
    pricing = Pricing(patterns)
    pricing.solve()
    bound: float = pricing.bound
    combining = Combining(pricing)
    for width in _FRUGAL_WIDTHS if frugal else _WIDTHS:
        if bound >= work.incumbent.cutoff or work.clock.expired() or width * (patterns.shared + 6) > _MAX_ENTRIES:
            break
        bound = max(bound, combining.search(width))
        # Many shared rows defeat so narrow a search, and may defeat the wider ones.
        if width == _WIDTHS[0] and bound < work.incumbent.cutoff:
            offer_rounded(work, pricing.shares(), 0.5)
    return bound
