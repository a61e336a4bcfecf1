"""The wording of the warnings about a run of the agents."""

from abm.notes import Catalogue, Caveat, Detail


class SimulationNote(Catalogue):
    SHORTENED_FOR_NIGHTS = Detail(
        "run.step was shortened to {step:.4g}, to divide a night of trapping."
    )
    FOUNDERS_ROUNDED = (
        "The agents start with {count} {who}, as the {expected:.2g} that the scenario "
        "gives are rounded. Raise run.scale or the area to start closer to it."
    )
    RATES_CAPPED = (
        "A mouse's rates were too high for the step {capped:,} times, beside {events:,} "
        "births, deaths and infections, and were capped. That is harmless in hostile cells, "
        "where mice die at once anyway. Otherwise, shorten run.step."
    )
    TOO_MANY_MICE = Caveat(
        "The population passed {limit:,} mice at time {time:g}, so "
        "the run stopped there, and keeps what it had recorded. Give a finite capacity, "
        "lower run.scale, or raise run.max_mice if memory allows."
    )
    TOO_MANY_ROWS = Caveat(
        "The tables passed {limit:,} rows at time {time:g}, so the run "
        "stopped there, and keeps what it had recorded. Lower run.scale or run.replicates."
    )
    NO_WORKERS = (
        "The Dask scheduler at {address} has no workers. Waiting for some, for up to "
        "{minutes:g} min ({variable}). Ctrl-C stops."
    )
    WORKERS_LOST = (
        "The Dask scheduler at {address} has lost all its workers. Waiting for others, for up to "
        "{minutes:g} min ({variable}). Ctrl-C stops."
    )
    STILL_NO_WORKERS = "Still no workers at {address}, after {waited:.0f} min."
    OBSERVED_ELSEWHERE = (
        "The observer '{name}' returned nothing, and it ran on the cluster's workers, where it "
        "cannot change your variables. Let it return what you want to keep."
    )
    EDITED = (
        "Your own code removed, added, moved or changed mice in this run, so the scenario alone "
        "does not repeat it, and the mean field knows nothing of those changes."
    )
    EDITED_TOO_LATE = (
        "The run is over, so this change to the mice is in no record or log. To have all changes "
        "recorded, make them before super().step()."
    )
    REPEATED_SEED = (
        "This MouseModel repeats an earlier one exactly, as both take the scenario's seed. "
        'For independent runs, vary the seed: give rng=, or in batch_run add "seed": range(N).'
    )
