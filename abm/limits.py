"""Limits on the size of a job, all well above real use. A larger job is refused at the start."""

from abm.errors import InputError
from abm.resources import free_memory

SCENARIO_CHARACTERS = 2_000_000
SCENARIO_DEPTH = 8
CLASSES = 255  # a class is one byte of a mouse
ZONES = 255  # a zone is one byte of a cell
CELLS = 100_000_000
PIXELS = 100_000_000  # of a raster
SITES_ON_AN_AXIS = 2**29
RANGE_IN_SITES = 200  # the widest σ; its table grows with the square of this
STRIDE_IN_SITES = 4_000  # the standard deviation of one step of a home
STEPS = 1_000_000_000
MOUSE_STEPS = 1e14  # about ten days of one core
EVENTS = 1e13  # under the exact method; also about ten days of one core
STRETCHES = 20_000_000  # time intervals in the exact method's timetable, for one forcing
REPLICATES = 1_000_000
SWEEP_POINTS = 50_000
RECORDED_VALUES = 200_000_000
REPEATS = 20_000  # of one interval or intervention
NOISE_POINTS = 20_000_000
UNBOUNDED_MICE = 20_000_000  # the default `run.max_mice` when growth is unbounded
TABLE_ROWS = 50_000_000
BYTES_PER_MOUSE = 64
BYTES_PER_CELL = 32
BYTES_TO_MAP_A_CELL = 48  # of a raster or under a region, while the model is built
BYTES_OF_A_THREAD = 80_000_000  # its stack and its heap, as `ulimit -v` counts them
BYTES_OF_A_PROCESS = 300_000_000  # with the libraries and the kernels
SHARE_OF_MEMORY = 0.75
NEGLIGIBLE_BYTES = 1_000_000  # not checked, as reading the limits takes longer than such a job


def check_limit(what: str, amount: float, limit: float, hint: str) -> None:
    """Raise an `InputError`, ending in `hint`, if the `amount` of `what` exceeds `limit`."""
    if not amount <= limit:
        raise InputError(
            f"This needs {in_figures(amount)} {what}; the limit is {in_figures(limit)}. {hint}"
        )


def in_figures(amount: float) -> str:
    """Format an amount as a whole number with commas, or with an exponent from 1e12 up."""
    return f"{amount:,.0f}" if amount < 1e12 else f"{amount:.2g}"


def memory() -> int:
    """Return the bytes that one job may use: a fixed share of this process's free memory."""
    return max(0, int(SHARE_OF_MEMORY * free_memory().bytes))


def check_memory(what: str, needed: float, hint: str) -> None:
    """Raise an `InputError`, naming the binding limit, if `needed` bytes exceed `memory()`."""
    if not (needed <= NEGLIGIBLE_BYTES or needed <= memory()):
        allowed = memory()
        raise InputError(
            f"This needs {in_figures(needed / 1e6)} MB of memory for {what}; the limit is "
            f"{in_figures(allowed / 1e6)}, given {free_memory().bound_by}. {hint}"
        )


def side_by_side(wanted: int, bytes_each: float) -> int:
    """Return how many of the `wanted` threads or processes fit in memory; at least one."""
    return max(1, min(wanted, int(memory() // bytes_each)))
