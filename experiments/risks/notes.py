"""The wording of every warning about an assessment of risk."""

from abm.notes import Catalogue, Caveat, Detail


class RiskNote(Catalogue):
    POOLED_PIXELS = Detail(
        "A pixel holds few mice, so prevalence is pooled over {side} pixels across. Narrower "
        "refugia can merge or be missed; more replicates sharpen the map."
    )
    SCALED_POPULATION = Caveat(
        "At scale {scale:g}, the chances of presence and of loss are those of {scale:g} times the "
        "real number of mice. For real risk, use scale 1."
    )
    INFECTION_RETURNED = Detail(
        "A time of loss is that of the first loss. The infection came back in {replicates:,} "
        "replicates."
    )
    NO_CRITICAL_CAPACITY = (
        "This scenario has no single critical capacity, so outbreaks are not counted. "
        "experiments.risk takes one as critical_capacity."
    )
