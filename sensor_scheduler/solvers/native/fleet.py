"""The search over independent blocks: list each one's patterns, price the rows that they share, and combine them."""

import math
from typing import NamedTuple

from sensor_scheduler.solvers.native.construction import offer_rounded
from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels import listing as listing_kernel
from sensor_scheduler.solvers.native.kernels.combining import Combining
from sensor_scheduler.solvers.native.kernels.listing import Listing
from sensor_scheduler.solvers.native.kernels.patterns import Patterns
from sensor_scheduler.solvers.native.kernels.pricing import Pricing

_LISTING_SECONDS = 2.0  # at most, in all
_FRUGAL_LISTING_PASSES = 100  # of the filter
_GUESSES, _PROGRESS = 6, 0.01  # rounds near the incumbent, while each gains this share of the cost
_MARGINS = (0.25, 0.5, 1, 3, math.inf)  # in prices of an item
_WIDTHS = (8, 128, 2048, 32_768)
_MAX_ENTRIES = 500_000  # states x shared rows
_TREE_SET_UP = 5e-3  # seconds, in less than which the tree would only make a short step late
_FRUGAL_GAP = 3e-3


class Fleet(NamedTuple):
    """What the search over blocks came to."""

    bound: float
    enough: bool  # nothing else is worth trying


def search_blocks(work: Workspace, *, frugal: bool) -> Fleet:
    """Offer schedules and find a bound: 0 where there is one block, or there are too many patterns to list in time."""
    patterns = Patterns(work) if work.recursion.count > 1 else None
    if patterns is None or patterns.count < 2 or patterns.most_items > listing_kernel.MAX_ITEMS:
        return Fleet(0.0, False)
    seconds = max(_FRUGAL_LISTING_PASSES * work.recursion.pass_seconds, 2e-3) if frugal else _LISTING_SECONDS
    listing, bound, margins = Listing(patterns, min(seconds, work.clock.remaining() / 2)), 0.0, [math.inf]
    if patterns.most_items > listing_kernel.FEW_ITEMS and 0 < work.incumbent.cost < math.inf:
        price = _guess_prices(work, patterns, listing) or 0.01 * work.incumbent.cost / patterns.count
        margins = [margin * price for margin in _MARGINS]
    for margin in margins:
        if not listing.within(margin):
            break
        pricing = Pricing(patterns)
        pricing.solve(0.1 * max(work.incumbent.gap, 1e-6), work.incumbent.cutoff)
        bound, limited = _combine(work, pricing, max(bound, pricing.bound), frugal)
        sated = frugal and work.incumbent.found and (_near(work, bound) or not limited)
        if sated or bound >= work.incumbent.cutoff or work.clock.expired():
            return Fleet(bound, True)
        if not limited:
            break
    return Fleet(bound, frugal and work.incumbent.found and work.clock.remaining() < _TREE_SET_UP)


def _near(work: Workspace, bound: float) -> bool:
    return bool(bound >= (1 - _FRUGAL_GAP) * work.incumbent.cost)


def _guess_prices(work: Workspace, patterns: Patterns, listing: Listing) -> float:
    """Price and combine patterns near the incumbent, which improves it but bounds nothing. Return an item's price."""
    price = 0.0
    for _ in range(_GUESSES):
        before = work.incumbent.cost
        if not listing.near_incumbent():
            break
        pricing = Pricing(patterns)
        pricing.solve(1e-3, math.inf)
        Combining(pricing).search(_WIDTHS[0])
        price = pricing.item_price
        if work.incumbent.cost > (1 - _PROGRESS) * before:
            break
    return price


def _combine(work: Workspace, pricing: Pricing, bound: float, frugal: bool) -> tuple[float, bool]:
    """Search ever more widely. Return the bound, and whether it is the unfinished patterns that hold it down."""
    if bound >= work.incumbent.cutoff or work.clock.expired():
        return bound, False
    shares, combining = pricing.shares(), Combining(pricing)
    for width in _WIDTHS[: 2 if frugal else None]:
        bound = max(bound, combining.search(width))
        if bound >= work.incumbent.cutoff or work.clock.expired():
            break
        if pricing.here + combining.unexplored <= bound:
            return bound, True
        if width == _WIDTHS[0]:  # many shared rows defeat so narrow a search, and may defeat the wider ones
            offer_rounded(work, shares, 0.5)
        if 16 * width * (pricing.rows + 6) > _MAX_ENTRIES or (frugal and _near(work, bound)):
            break
    return bound, False
