"""Sharing one step among threads: first the census, then the shards."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from abm.engine.census import Census, Span, take_census
from abm.engine.colony import Colony

SMALL_CENSUS = 1 << 16  # entries: each thread counts into a copy of its own
Result = TypeVar("Result")


class Crew:
    """The calling thread, and `threads` − 1 others."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(max(threads - 1, 1), thread_name_prefix="hantasim")

    def run(self, job: Callable[[int], Result], threads: int) -> list[Result]:
        others = [self._pool.submit(job, thread) for thread in range(1, threads)]
        return [job(0), *(other.result() for other in others)]

    @staticmethod
    def divide(colony: Colony, threads: int) -> list[Span]:
        """Return a stretch of shards for each thread, with about as many mice in each."""
        count = colony.shards.size
        cuts = np.searchsorted(
            count.cumsum() - count / 2, np.arange(1, threads) * count.sum() / threads
        )
        return [Span(*ends) for ends in pairwise([0, *cuts.tolist(), len(count)])]

    def take_census(self, colony: Colony, shares: list[Span], census: Census) -> None:
        """Count so that no two threads write to one entry."""
        mice, shards, cells = colony.mice, colony.shards, len(census.counts)
        if census.counts.size <= SMALL_CENSUS:
            copies = [census._replace(counts=np.empty_like(census.counts)) for _ in shares]
            self.run(
                lambda t: take_census(mice, shards, shares[t], Span(0, cells), copies[t]),
                len(shares),
            )
            np.sum([copy.counts for copy in copies], axis=0, out=census.counts)
            return
        # Each takes a band of cells, about where its own shards are.
        middles = shards.cell_range.mean(1)[
            [min(s.first, len(shards.size) - 1) for s in shares[1:]]
        ]
        edges = [0, *np.sort(middles.clip(0, cells)).astype(int).tolist(), cells]
        bands, every = [Span(*ends) for ends in pairwise(edges)], Span(0, len(shards.size))
        self.run(lambda t: take_census(mice, shards, every, bands[t], census), len(shares))
