"""The text of movement.toml, which a fit saves and its report shows."""

import textwrap

import tomli_w

from experiments.formatting import interval_text, number
from experiments.presentation.sentences.movement import drift_text
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import group_values, keys
from experiments.trapping.notes import ReadingNote

MOVEMENT_FILE = "movement.toml"


def movement_toml(fit: MovementFitData) -> str:
    """Return the movement as a file for `--movement`, with comments on where each value is from."""
    lines = _comment(f"Movement in metres and days, from {fit.source}.")
    if fit.settings.get("resamples"):
        lines += _comment("In brackets are 95% intervals.")
    for key, name in keys(fit.groups).items():
        estimates = fit.groups[name].estimates
        diffusion = interval_text(estimates.diffusion)
        if estimates.diffusion.unbounded:
            diffusion += f", simulated at {number(group_values(fit.groups, name)['diffusion'])}"
        lines += ["#", f"# {key}" + f" (the fit of {name} mice)" * (key != name)]
        lines.append(f"#   diffusion   {diffusion}")
        lines.append(f"#   home_sigma  {interval_text(estimates.home_sigma)}")
        lines.append(f"#   home_drift  {drift_text(estimates)}")
    for remark in _remarks(fit):
        lines += ["#", *_comment(remark)]
    lines += ["", "format = 1", "", "[movement]"]
    for parameter, value in fit.movement.items():
        text = str(value)
        if isinstance(value, dict):
            text = "{ " + ", ".join(tomli_w.dumps(value).splitlines()) + " }"
        lines.append(f"{parameter} = {text}")
    return "\n".join(lines) + "\n"


def _remarks(fit: MovementFitData) -> list[str]:
    """Return which fits the table leaves out, and every note that bears on its values."""
    remarks, used = [], keys(fit.groups).values()
    unused = [
        f"{name}, σ {interval_text(group.estimates.home_sigma)}"
        for name, group in fit.groups.items()
        if not group.fallback and name not in used
    ]
    if unused:
        remarks.append(
            "A mouse takes the most specific key that describes it. Mice are classed by age, and "
            f"only adults by sex too, so these fits of all ages are not used: {'; '.join(unused)}."
        )
    return remarks + [
        str(note)
        for note in fit.warnings
        if isinstance(note.kind, MovementNote) or note.kind is ReadingNote.SIMULATED
    ]


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(
        printable, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )
