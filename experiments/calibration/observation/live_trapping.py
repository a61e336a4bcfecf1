"""Repeat a real live-trapping survey, with its traps, nights and effort, on simulated mice."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from abm.errors import InputError
from abm.scenario.schema import SEXES
from abm.simulation import edits
from abm.simulation.traps.detection import RangeTraps
from abm.simulation.traps.geometry import TrapField
from experiments.calibration.keys import TRAPPABILITY
from experiments.calibration.observation.catch import (
    ADULT,
    FEMALE,
    MALE,
    POSITIVE,
    UNKNOWN,
    Catch,
    CatchStatistics,
    Handling,
)
from experiments.calibration.observation.statistics import (
    USUAL_NIGHTLY_CATCH,
    Climate,
    Fitted,
    SimulatedPopulation,
    Statistic,
    SurveyOutline,
    SurveySummary,
    Visits,
)
from experiments.trapping import labels
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.population.density.estimation import null_estimates
from experiments.trapping.population.survival.estimation import constant_survival
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.sessions import TrappingSession, trapping_sessions
from experiments.trapping.survey import Survey

FEWEST_MICE = 10
STRIP_IN_SIGMAS = 1.5  # width of the boundary strip around the traps, for the rough density
SHARED_TRAPS = 0.1  # if more of the captures share a trap, the traps are taken to be multi-catch
FIELD_ESTIMATES = (
    ("density", "Density, by spatial capture–recapture", "mice/ha"),
    ("g0", "g0, by spatial capture–recapture", ""),
    ("sigma", "σ, by spatial capture–recapture", "m"),
    ("monthly_survival", "Apparent survival over 30 days", ""),
    ("capture_probability", "Chance of capture in a session", ""),
)


@dataclass(frozen=True)
class LiveTrapping:
    """A live-trapping survey. `nights` lists each day with the (session, night) pairs it holds."""

    outline: SurveyOutline
    observed: Catch
    layouts: list[Floats]  # trap positions, in metres from each site's south-west corner
    sessions: list[TrappingSession]
    nights: list[tuple[float, list[tuple[int, int]]]]
    single_catch: bool
    handling: Handling
    statistics: CatchStatistics
    design: Survey  # the survey without its captures

    @property
    def busiest_site(self) -> int:
        """The index of the site with the most captures."""
        return int(np.bincount(self.outline.visits.site[self.observed.session]).argmax())

    def summarise(self, record: Catch, climates: Mapping[str, Climate]) -> SurveySummary:
        """Return the summary statistics of a real or simulated catch."""
        return self.statistics.summarise(record, climates)

    def estimate(self, record: Catch) -> list[Statistic]:
        """Return the density, detection and survival that `fit` would estimate from a catch."""
        values = [math.nan] * len(FIELD_ESTIMATES)
        if len(record.mouse):
            survey = self._as_survey(record)
            if spatial := null_estimates(survey):
                values[:3] = (interval.estimate for interval in spatial)
            values[3:] = constant_survival(encounter_histories(survey)) or values[3:]
        return [
            Statistic(name, label, value, value, Fitted.NEVER, unit=unit)
            for (name, label, unit), value in zip(FIELD_ESTIMATES, values, strict=True)
        ]

    def _as_survey(self, catch: Catch) -> Survey:
        """Convert a catch to a `Survey`, as if it had been read from capture files."""
        sessions = [self.sessions[number] for number in catch.session]
        mouse = np.unique(catch.mouse, return_inverse=True)[1]
        first_trap = np.cumsum([0, *map(len, self.layouts)])
        place = catch.trap - first_trap[self.outline.visits.site[catch.session]]
        layouts = (self.design.layouts[session.site] for session in sessions)
        x, y = np.transpose([layout.points[n] for layout, n in zip(layouts, place, strict=True)])
        captures = {
            "mouse": mouse,
            "id": mouse.astype(str),
            "site": [session.site for session in sessions],
            "session": [session.label for session in sessions],
            "day": [s.days[night] for s, night in zip(sessions, catch.night, strict=True)],
            "place": place,
            "x": x,
            "y": y,
            "sex": np.array([*labels.SEXES, labels.UNKNOWN])[catch.sex],
            "age": np.array([*labels.AGES, labels.UNKNOWN])[catch.age],
            "serostatus": np.array(["negative", "positive", labels.UNKNOWN])[catch.test],
            "breeding": labels.UNKNOWN,
            "removed": catch.removed > 0,
            "elsewhere": False,
        }
        return replace(self.design, captures=pd.DataFrame(captures))

    def repeat(self, simulation: SimulatedPopulation) -> Catch:
        """Trap the simulated mice with the real survey's traps, nights and effort."""
        return self.trap(simulation, simulation.advance_to)[0]

    def set_traps(self, simulation: SimulatedPopulation) -> tuple[TrapField, RangeTraps]:
        """Place the survey's traps on the simulated land."""
        model, settings = simulation.engine.model, simulation.tables["trapping"]
        field = TrapField.of([p + c for p, c in zip(self.layouts, simulation.corners, strict=True)])
        g0 = model.classes.values(TRAPPABILITY, settings["trappability"])
        response, compensatory = settings["trap_response"], bool(settings.get("compensatory"))
        traps = RangeTraps(model, field, g0, response, self.single_catch, compensatory=compensatory)
        return field, traps

    def trap(
        self, simulation: SimulatedPopulation, advance_to: Callable[[float], None]
    ) -> tuple[Catch, Integers]:
        """Return the catch, and its mice's ids in the engine. `advance_to` runs up to a night."""
        engine, (field, traps) = simulation.engine, self.set_traps(simulation)
        site_of, classes = self.outline.visits.site, engine.model.classes
        parts = []
        when, first = np.zeros((2, len(field.points)), dtype=np.intp), field.first.tolist()
        for day, visits in self.nights:
            advance_to(day)
            effort = np.zeros(len(field.points))
            for session, night in visits:
                site_traps = slice(first[site_of[session]], first[site_of[session] + 1])
                effort[site_traps] = self.sessions[session].effort[night]
                when[0, site_traps], when[1, site_traps] = session, night
            slots, trap = traps.catch(engine, effort)
            ids, kinds = engine.population.mice.id[slots], engine.population.mice.kind[slots]
            sessions, nights = when[:, trap]
            removed = simulation.generator.random(len(ids)) < self.handling.removed[sessions]
            if removed.any():
                edits.remove_from_slots(engine, slots[removed])
            parts.append((ids, sessions, nights, trap, kinds, removed))
        ids, sessions, nights, trap, kinds, removed = map(np.concatenate, zip(*parts, strict=True))
        stages = [labels.AGES.index(c.stage) if c.stage in labels.AGES else ADULT for c in classes]
        true = Catch(
            mouse=np.unique(ids, return_inverse=True)[1] * len(self.layouts) + site_of[sessions],
            session=sessions,
            night=nights,
            trap=trap,
            sex=classes.sex_index[kinds] if classes.sexes == SEXES else ids % 2,
            age=np.array(stages)[kinds],
            test=classes.seropositive[kinds].astype(np.intp),
            removed=removed.astype(np.intp),
        )
        return self.handling.as_recorded(true.in_order(), simulation.generator), ids


def live_trapping(fit: MovementFitData) -> LiveTrapping:
    """Prepare the survey behind a movement fit for repetition on simulated mice."""
    survey = fit.survey
    if survey is None:
        raise InputError("A calibration needs captures, or a table of counts with --observed.")
    half_widths = (max(layout.extent / 2, 10) for layout in survey.layouts.values())
    sigma = min(fit.pooled.home_sigma.estimate, *half_widths)
    if survey.individuals < FEWEST_MICE:
        raise InputError(
            f"{survey.individuals} mice are too few to calibrate a population to: it needs "
            f"at least {FEWEST_MICE}, and several hundred to identify most parameters."
        )
    # Without dates the time between sessions is unknown, so each is a separate population.
    plots: dict[tuple[str, str], list[TrappingSession]] = defaultdict(list)
    for session in trapping_sessions(survey):
        plots[session.site, "" if survey.dated else session.label].append(session)
    sessions = [s for group in plots.values() for s in sorted(group, key=lambda s: s.days[0])]
    site_of = np.repeat(np.arange(len(plots)), [len(group) for group in plots.values()])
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
    outline = SurveyOutline(
        source=fit.source,
        sites=tuple(" ".join(filter(None, plot)) for plot in plots),
        extents=np.array([points.max(0) for points in layouts]),
        visits=visits,
        last_day=max(nights)[0],
        dated=survey.dated,
        density=len(observed.first_captures()) / float(visits.exposure.sum()),
        prevalence=float(np.mean(tests == POSITIVE)) if len(tests) else None,
        mice=survey.individuals,
        sex_ratio_is_skewed=_is_skewed_by_sex(observed),
        mice_tested=len(np.unique(observed.mouse[observed.test != UNKNOWN])),
    )
    trap_nights = np.unique(np.column_stack(observed[1:4]), axis=0)
    spacing = float(np.median([survey.layouts[site].spacing for site, _ in plots])) or sigma
    lengths = np.array([len(session.days) for session in sessions])
    return LiveTrapping(
        outline=outline,
        observed=observed,
        layouts=layouts,
        sessions=sessions,
        nights=[(day, trapped) for (day, _), trapped in sorted(nights.items())],
        single_catch=len(trap_nights) >= (1 - SHARED_TRAPS) * len(observed.mouse),
        handling=Handling.of(observed, len(sessions)),
        statistics=CatchStatistics(visits, lengths, np.concatenate(layouts), spacing),
        design=replace(survey, captures=pd.DataFrame(), dropped=pd.DataFrame(), warnings=[]),
    )


def _catch_of(
    survey: Survey, sessions: list[TrappingSession], site_of: Integers, first_trap: Integers
) -> Catch:
    """Convert a survey's captures to a `Catch`, with one test result per mouse and session."""
    rows = survey.captures.iloc[np.concatenate([session.captures for session in sessions])]
    session = np.repeat(np.arange(len(sessions)), [len(s.captures) for s in sessions])
    days = survey.captures["day"].to_numpy()

    def coded(column: str, words: tuple[str, ...]) -> Integers:
        """Return each capture's index into `words`, or UNKNOWN."""
        return np.asarray(pd.Index(words).get_indexer(rows[column]), dtype=np.intp)

    catch = Catch(
        mouse=rows["mouse"].to_numpy() * len(first_trap) + site_of[session],
        session=session,
        night=np.concatenate([np.searchsorted(s.days, days[s.captures]) for s in sessions]),
        trap=first_trap[site_of[session]] + rows["place"].to_numpy(),
        sex=coded("sex", labels.SEXES),
        age=coded("age", labels.AGES),
        test=coded("serostatus", ("negative", "positive")),
        removed=rows["removed"].to_numpy().astype(np.intp),
    ).in_order()
    first_captures, test = catch.first_captures(), np.full(len(session), UNKNOWN)
    test[first_captures] = np.maximum.reduceat(catch.test, first_captures)
    return catch._replace(test=test)


def _is_skewed_by_sex(catch: Catch) -> bool:
    """Return whether the numbers of males and females differ at the 5% level, by a sign test."""
    sexes = catch.sex[np.unique(catch.mouse, return_index=True)[1]]
    males, females = np.sum(sexes == MALE), np.sum(sexes == FEMALE)
    return bool(abs(males - females) - 1 > 1.96 * math.sqrt(males + females))


def _hectares(points: Floats, strip: float) -> float:
    """Return the area within `strip` metres of any trap, in hectares."""
    low, high = points.min(0) - strip, points.max(0) + strip
    ground = low + (high - low) * (np.mgrid[:100, :100].reshape(2, -1).T + 0.5) / 100
    share = max(np.mean(KDTree(points).query(ground)[0] <= strip), 1e-4)
    return float(share * np.prod(high - low)) / 1e4
