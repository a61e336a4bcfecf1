"""The virus in each cell, a continuous amount that follows its differential equation exactly.

Over a step, with the shedding mice of the census at its start,

    V → V e^(−decay × step) + shedding × their density × (1 − e^(−decay × step)) / decay.
"""

import numpy as np
from numpy.typing import NDArray

from abm.engine.events.census import Census, group_count
from abm.engine.machine.compiling import routine
from abm.engine.mice import Span
from abm.engine.structures import Chances, Rules
from abm.scenario.biology import Process

NEGLIGIBLE_VIRUS = 1e-250  # less counts as zero, because arithmetic on subnormal numbers is slow


@routine
def shed_and_decay(
    rules: Rules, census: Census, chances: Chances, cells: Span, virus: NDArray[np.float64]
) -> None:
    """Advance the virus in a span of cells by one step. Call this after all events are drawn."""
    land, last_zone, kept, lasting = rules.land, -1, 0.0, 0.0
    for cell in range(cells.first, cells.stop):
        zone = land.zone[cell * land.zone_stride]
        if zone != last_zone:
            last_zone, decay = zone, chances[zone, 0, Process.DECAY.value]
            kept, lasting = np.exp(-decay), -np.expm1(-decay) / decay if decay else 1.0
        shed = 0.0
        for group, kind in enumerate(rules.class_of_group):
            shed += chances[zone, kind, Process.SHEDDING.value] * group_count(census, cell, group)
        left = virus[cell] * kept + shed * lasting
        virus[cell] = left if left > NEGLIGIBLE_VIRUS else 0.0
