"""The wording of the notes about how results are recorded."""

from abm.notes import Catalogue, Detail


class ResultsNote(Catalogue):
    MAPS_THINNED = Detail(
        "To bound their size, maps are kept every {every:g} units of time, in pixels "
        "of {block} × {block} cells. Set record.map_every and record.map_block to choose."
    )
    COUNTS_AVERAGED = (
        "{table}.csv would have {rows:,} rows, so mean_{table}.csv has the means over the "
        "replicates instead. Each replicate is in results.nc, and in "
        'hantasim.table(results, "{table}").'
    )
