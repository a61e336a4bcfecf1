"""A real survey's traps, nights and effort, set again among simulated mice."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from abm.errors import InputError
from abm.scenario.schema import SEXES as MODEL_SEXES
from abm.simulation import edits
from abm.simulation.traps.field import TrapField
from abm.simulation.traps.in_ranges import RangeTraps
from experiments.calibration.keys import TRAPPABILITY
from experiments.calibration.observation.catch import (
    ADULT,
    POSITIVE,
    UNKNOWN,
    Catch,
    CatchStatistics,
)
from experiments.calibration.observation.course import Climate, Visits
from experiments.calibration.observation.estimators import FieldEstimators
from experiments.calibration.observation.field_work import Outing, Outline
from experiments.calibration.observation.handling import Handling
from experiments.calibration.observation.statistics import Summary
from experiments.trapping.labels import AGES, SEXES
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.sessions import TrappingSession, trapping_sessions
from experiments.trapping.survey import Survey

FEWEST_MICE = 10
USUAL_NIGHTLY_CATCH = 0.45  # of the mice on a grid; only for weights and the rough density
STRIP_IN_SIGMAS = 1.5  # around the traps, for the rough density
SHARED_TRAPS = 0.1  # of captures; with more, the traps must hold several mice


@dataclass(frozen=True)
class LiveTrapping:
    """`nights` has each day, with the session and its night at each site that was trapped then."""

    outline: Outline
    observed: Catch
    layouts: list[Floats]  # from each site's south-west corner
    effort: list[Floats]  # by session: [night, trap]
    nights: list[tuple[float, list[tuple[int, int]]]]
    single_catch: bool
    handling: Handling
    statistics: CatchStatistics
    estimators: FieldEstimators

    def summarise(self, record: Catch, climates: Mapping[str, Climate]) -> Summary:
        return self.statistics.summarise(record, climates)

    def estimate(self, record: Catch) -> Summary:
        return self.estimators.estimate(record)

    def repeat(self, outing: Outing) -> Catch:
        engine, settings, site_of = (
            outing.engine,
            outing.tables["trapping"],
            self.outline.visits.site,
        )
        classes = engine.model.classes
        field = TrapField.of([p + c for p, c in zip(self.layouts, outing.corners, strict=True)])
        g0 = classes.values(TRAPPABILITY, settings["trappability"])
        traps = RangeTraps(engine.model, field, g0, settings["trap_response"], self.single_catch)
        parts = []
        when, first = np.zeros((2, len(field.points)), dtype=np.intp), field.first.tolist()
        for day, visits in self.nights:
            outing.go_to(day)
            effort = np.zeros(len(field.points))
            for session, night in visits:
                own = slice(first[site_of[session]], first[site_of[session] + 1])
                effort[own], when[0, own], when[1, own] = (
                    self.effort[session][night],
                    session,
                    night,
                )
            slots, held = traps.catch(engine, effort)
            ids, kinds = engine.population.mice.id[slots], engine.population.mice.kind[slots]
            sessions, nights = when[:, held]
            removed = outing.generator.random(len(ids)) < self.handling.removed[sessions]
            if removed.any():
                edits.remove_from_slots(engine, slots[removed])
            parts.append((ids, sessions, nights, held, kinds, removed))
        ids, sessions, nights, held, kinds, removed = map(np.concatenate, zip(*parts, strict=True))
        stages = np.array([AGES.index(c.stage) if c.stage in AGES else ADULT for c in classes])
        true = Catch(
            mouse=np.unique(ids, return_inverse=True)[1] * len(self.layouts) + site_of[sessions],
            session=sessions,
            night=nights,
            trap=held,
            sex=classes.sex_index[kinds] if classes.sexes == MODEL_SEXES else ids % 2,
            age=stages[kinds],
            test=classes.seropositive[kinds].astype(np.intp),
            removed=removed.astype(np.intp),
        )
        return self.handling.write_down(true.in_order(), outing.generator)


def live_trapping(survey: Survey, source: str, sigma: float) -> LiveTrapping:
    """Return the copy of a survey of mice whose range is about `sigma`."""
    if survey.individuals < FEWEST_MICE:
        raise InputError(
            f"{survey.individuals} mice are too few to calibrate a population to: it takes "
            f"{FEWEST_MICE} at the least, and some hundreds to settle much."
        )
    # Without dates, nothing tells how far apart two labels are: each is a population of its own.
    plots: dict[tuple[str, str], list[TrappingSession]] = defaultdict(list)
    for session in trapping_sessions(survey):
        plots[session.site, "" if survey.dated else session.label].append(session)
    sessions = [s for own in plots.values() for s in sorted(own, key=lambda s: s.days[0])]
    site_of = np.repeat(np.arange(len(plots)), [len(own) for own in plots.values()])
    layouts = [(p := survey.layouts[site].points) - p.min(0) for site, _ in plots]
    first_trap = np.cumsum([0, *map(len, layouts)])
    observed = _catch_of(survey, sessions, site_of, first_trap)

    nights: dict[tuple[float, int], list[tuple[int, int]]] = defaultdict(list)
    for index, session in enumerate(sessions):
        for night, day in enumerate(session.days.tolist()):
            turn = 0  # two sessions of one site may share a day
            while any(site_of[other] == site_of[index] for other, _ in nights[day, turn]):
                turn += 1
            nights[day, turn].append((index, night))
    hectares = np.array([_hectares(points, STRIP_IN_SIGMAS * sigma) for points in layouts])
    reached = [1 - np.prod(1 - USUAL_NIGHTLY_CATCH * s.effort.clip(0, 1).mean(1)) for s in sessions]
    visits = Visits(site_of, np.array([s.days[0] for s in sessions]), hectares[site_of] * reached)
    tests = observed.test[observed.test != UNKNOWN]
    outline = Outline(
        source=source,
        sites=tuple(" ".join(filter(None, plot)) for plot in plots),
        extents=np.array([points.max(0) for points in layouts]),
        visits=visits,
        last_day=max(nights)[0],
        dated=survey.dated,
        density=len(observed.firsts()) / float(visits.exposure.sum()),
        prevalence=float(np.mean(tests == POSITIVE)) if len(tests) else None,
        mice=survey.individuals,
    )
    trap_nights = np.unique(np.column_stack(observed[1:4]), axis=0)
    spacing = float(np.median([survey.layouts[site].spacing for site, _ in plots])) or sigma
    lengths = np.array([len(session.days) for session in sessions])
    return LiveTrapping(
        outline=outline,
        observed=observed,
        layouts=layouts,
        effort=[session.effort for session in sessions],
        nights=[(day, trapped) for (day, _), trapped in sorted(nights.items())],
        single_catch=len(trap_nights) >= (1 - SHARED_TRAPS) * len(observed.mouse),
        handling=Handling.of(observed, len(sessions)),
        statistics=CatchStatistics(visits, lengths, np.concatenate(layouts), spacing),
        estimators=FieldEstimators.of(survey, sessions, site_of, first_trap),
    )


def _catch_of(
    survey: Survey, sessions: list[TrappingSession], site_of: Integers, first_trap: Integers
) -> Catch:
    rows = survey.captures.iloc[np.concatenate([session.captures for session in sessions])]
    session = np.repeat(np.arange(len(sessions)), [len(s.captures) for s in sessions])
    days = survey.captures["day"].to_numpy()

    def coded(column: str, words: tuple[str, ...]) -> Integers:
        return np.asarray(pd.Index(words).get_indexer(rows[column]), dtype=np.intp)

    catch = Catch(
        mouse=rows["mouse"].to_numpy() * len(first_trap) + site_of[session],
        session=session,
        night=np.concatenate([np.searchsorted(s.days, days[s.captures]) for s in sessions]),
        trap=first_trap[site_of[session]] + rows["place"].to_numpy(),
        sex=coded("sex", SEXES),
        age=coded("age", AGES),
        test=coded("serostatus", ("negative", "positive")),
        removed=rows["removed"].to_numpy().astype(np.intp),
    ).in_order()
    firsts, test = catch.firsts(), np.full(len(session), UNKNOWN)
    test[firsts] = np.maximum.reduceat(catch.test, firsts)
    return catch._replace(test=test)


def _hectares(points: Floats, strip: float) -> float:
    """Return the area within `strip` of a trap."""
    low, high = points.min(0) - strip, points.max(0) + strip
    ground = low + (high - low) * (np.mgrid[:100, :100].reshape(2, -1).T + 0.5) / 100
    share = max(np.mean(KDTree(points).query(ground)[0] <= strip), 1e-4)
    return float(share * np.prod(high - low)) / 1e4
