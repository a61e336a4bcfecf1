"""Load a scenario from a file, a preset or a dictionary, apply changes to it, and validate it.

A change sets one value by its dotted key, as `--set table.key=value` does. Validation errors become
messages that name the key, the value and the fix.
"""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from abm import limits
from abm.errors import InputError, suggest
from abm.files.text import BACKSLASH_HINT, path_exists, read_text
from abm.scenario.biology import build_biology
from abm.scenario.classes import Classes
from abm.scenario.fields import ScenarioTable
from abm.scenario.movement import build_movement
from abm.scenario.saving import path_slots
from abm.scenario.schema import FORMAT, Scenario, to_data

PRESETS = Path(__file__).parent / "presets"
Source = Scenario | str | Path | Mapping[str, Any]
SIGMA_VARIATION = "population.variation.home_sigma"

BARE_WORD = re.compile(r"[^\s\d\[\]{}\"'=,+-][^\[\]{}\"'=,\n]*")
KEY_PART = re.compile(r'"([^"]*)"|\'([^\']*)\'|([^.\[\]"\']+)')

MAX_ERRORS_SHOWN = 5
HINTS_BY_ERROR_TYPE = {
    "model_type": "Use a table of keys.",
    "model_attributes_type": "Use a table of keys.",
    "dict_type": "Use a table of keys.",
    "list_type": "Use a list; each table of a list is headed [[like.this]].",
    "string_type": "Use text in quotes.",
    "bool_type": "Use true or false.",
    "too_short": "Give it at least one entry.",
}


def presets() -> dict[str, str]:
    """Return the name and the description of each built-in scenario."""
    files = sorted(PRESETS.glob("*.toml"))
    return {file.stem: read_toml(file).get("description", "") for file in files}


def preset_text(name: str) -> str:
    """Return a preset's TOML text, with its paths made absolute so that a copy runs anywhere."""
    names = presets()
    if name not in names:
        raise InputError(f"There is no preset '{name}'. {suggest(name, names)}")
    text = read_text(PRESETS / f"{name}.toml")
    for file in PRESETS.iterdir():
        text = text.replace(f'"{file.name}"', json.dumps(file.as_posix(), ensure_ascii=False))
    return text


def load_scenario(
    source: Source,
    changes: Mapping[str, Any] | None = None,
    *,
    movement: str | Path | Mapping[str, Any] | None = None,
) -> Scenario:
    """Load and validate a scenario.

    Args:
        source: A TOML file, a preset's name, a dictionary of tables, or a scenario.
        changes: Values by dotted key, as in `{"habitat.capacity": 15}`; None removes a key.
        movement: A file written by `fit`, with any variation in σ that it holds, or a
            `[movement]` table. `changes` override it.

    Raises:
        InputError: If the scenario is invalid. The message names the key, the value and the fix.
    """
    if isinstance(source, Scenario) and not changes and movement is None:
        return source
    data, folder = _read_source(source)
    for holder, key in path_slots(data):  # A preset's CSV may be named without its folder.
        built_in = holder[key] in (file.name for file in PRESETS.glob("*.csv"))
        base = PRESETS if built_in and not path_exists(folder / holder[key]) else folder
        holder[key] = str(base / holder[key])
    fitted = _fitted_changes(movement)
    for key, value in (*fitted.items(), *(changes or {}).items()):
        apply_setting(data, key, value)
    if SIGMA_VARIATION in fitted and _sigma_variation(data) and data["population"].get("types"):
        raise InputError(
            f"{movement} gives the variation in σ among mice, which cannot be combined with the "
            f"scenario's population.types. Remove the types, or set {SIGMA_VARIATION}=0."
        )
    for holder, key in path_slots(data):  # Paths in `changes` try the working directory first.
        holder[key] = str((Path() if path_exists(holder[key]) else folder).absolute() / holder[key])
    _check_format_version(data, "The scenario")
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        raise InputError(explain_errors(error)) from None
    classes = Classes(scenario)  # These three are built only for the errors that they raise.
    build_biology(scenario, classes)
    build_movement(scenario.movement, classes)
    return scenario


def _fitted_changes(movement: str | Path | Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the changes that a `[movement]` table makes, or a file with its variation in σ."""
    variation = None
    if not isinstance(movement, Mapping | None):
        file, tables = movement, read_toml(Path(movement))
        movement, variation = tables.get("movement"), _sigma_variation(tables)
        if not isinstance(movement, dict):
            raise InputError(f"{file} has no [movement] table. `hantasim fit` writes such a file.")
    changes = {f"movement.{key}": value for key, value in (movement or {}).items()}
    return changes if variation is None else changes | {SIGMA_VARIATION: variation}


def _sigma_variation(tables: Any) -> Any:
    """Return the value of `SIGMA_VARIATION` in tables that are not yet validated, or None."""
    for name in key_parts(SIGMA_VARIATION):
        tables = tables.get(name) if isinstance(tables, dict) else None
    return tables


def with_replicates(scenario: Source, replicates: int | None) -> Scenario:
    """Load a scenario, and set its `run.replicates` unless `replicates` is None."""
    return load_scenario(scenario, {} if replicates is None else {"run.replicates": replicates})


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any common encoding, checking its size, nesting and format version."""
    text = read_text(path)
    hint = "Is it a scenario? A large map belongs in a raster."
    limits.check_limit(f"characters in {path}", len(text), limits.SCENARIO_CHARACTERS, hint)
    too_deep = InputError(f"{path} nests tables or lists over {limits.SCENARIO_DEPTH} deep.")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        curly = " Use straight quotes." if any(mark in text for mark in "“”‘’") else ""
        blank = " Retype any no-break spaces." if "\N{NO-BREAK SPACE}" in text else ""
        line = re.search(r"at line (\d+)", str(error))
        faulty_line = text.split("\n")[int(line[1]) - 1] if line else text
        slash = f" {BACKSLASH_HINT}" if "\\" in faulty_line else ""
        raise InputError(f"{path} is not valid TOML: {error}.{curly}{blank}{slash}") from None
    level: list[Any] = [data]
    for _ in range(limits.SCENARIO_DEPTH):
        nested = (v.values() if isinstance(v, dict) else v for v in level)
        level = [item for items in nested for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    _check_format_version(data, str(path))
    return data


def _read_source(source: Source) -> tuple[dict[str, Any], Path]:
    """Return a source's raw tables, and the folder that their relative paths start from."""
    if isinstance(source, Scenario):
        return to_data(source), Path.cwd()
    if isinstance(source, Mapping):
        return plain_value(source), Path.cwd()
    path = Path(source)
    if not path_exists(path) or path.is_dir():
        names = [file.stem for file in sorted(PRESETS.glob("*.toml"))]
        if str(source) in names:
            path = PRESETS / f"{source}.toml"
        elif path_exists(path / "scenario.toml"):
            path = path / "scenario.toml"
        else:
            hint = suggest(path.stem, names, "Check the path, or see `hantasim presets`.")
            raise InputError(f"{source} is neither a scenario file nor a preset. {hint}")
    return {"name": path.stem, **read_toml(path)}, path.absolute().parent


def _check_format_version(data: Mapping[str, Any], name: str) -> None:
    """Refuse a file whose `format` is newer than this release can read."""
    version = data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{name} has format = {version}, newer than format {FORMAT}, which this hantasim "
            "reads. Upgrade hantasim."
        )


def parse_setting(text: str) -> tuple[str, Any]:
    """Split "table.key=value" into the key and its TOML value."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as table.key=value, e.g. habitat.capacity=15.")
    return key.strip(), parse_value(key.strip(), value)


def parse_value(key: str, text: str) -> Any:
    """Parse a TOML value. A bare word or path is taken as text, since a shell strips the quotes."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if BARE_WORD.fullmatch(text.strip()) and not re.fullmatch(r"\.\d+", text.strip()):
            return text.strip()
        if "\\" in text:
            raise InputError(f"{key}: {text[:80]} is not a TOML value. {BACKSLASH_HINT}") from None
        raise InputError(
            f"{key}: {text[:80]!r} is not a TOML value. Write a number as 0.5, text in quotes, "
            "a list as [1, 2], a table as {default = 1, male = 2}."
        ) from None
    return value


def plain_value(value: Any) -> Any:
    """Return a copy of a value in TOML's types: arrays and tuples become lists, and paths text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def apply_setting(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place; None removes it. Entries of a list are numbered from 0."""
    *parents, last = key_parts(key)
    holder: Any = data
    for depth, name in enumerate(parents):
        slot = _key_or_index(holder, name, key)
        if isinstance(holder, dict):
            holder.setdefault(slot, [] if [*parents, last][depth + 1].isdecimal() else {})
        if depth and isinstance(holder[slot], int | float):
            holder[slot] = {"default": holder[slot]}  # the number becomes a table by class
        holder = holder[slot]
    slot = _key_or_index(holder, last, key)
    if value is not None:
        holder[slot] = plain_value(value)
    elif isinstance(holder, list) or slot in holder:
        del holder[slot]


def key_parts(key: str) -> list[str]:
    """Split a dotted key into its names, allowing quotes and brackets as in `forcing[0].peak`."""
    return [next(filter(None, parts), "").strip() for parts in KEY_PART.findall(key)] or [""]


def _key_or_index(holder: Any, name: str, key: str) -> Any:
    """Return `name` as a key if `holder` is a table, or as a valid index if it is a list."""
    if isinstance(holder, dict):
        return name
    if not isinstance(holder, list):
        raise InputError(f"{key}: {holder!r} is not a table, so it has no key '{name}'.")
    if not name.isdecimal() or int(name) >= len(holder):
        raise InputError(
            f"{key}: '{name}' is not an index of that list, which has {len(holder)} entries "
            "numbered from 0. To add an entry, set the whole list."
        )
    return int(name)


def explain_errors(error: ValidationError) -> str:
    """Word a validation error, one line per problem. Unknown keys, often typos, come first."""
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(_explain_error(detail) for detail in details))
    if len(lines) > MAX_ERRORS_SHOWN:
        lines[MAX_ERRORS_SHOWN:] = [f"… and {len(lines) - MAX_ERRORS_SHOWN} more."]
    return "\n  ".join(lines)


def _explain_error(detail: ErrorDetails) -> str:
    """Word one pydantic error as a sentence with the key, the value and the fix."""
    names, table = _locate_key(detail["loc"])
    key, value, context = ".".join(names), detail["input"], detail.get("ctx", {})
    match detail["type"]:
        case "extra_forbidden":
            return f"{key} is not a known key. {_suggest_key(names[-1], table)}"
        case "missing":
            return f"{key} is missing. Add it."
        case "union_tag_not_found":
            return f"{key}.kind is missing. Add it."
        case "union_tag_invalid":
            key, value = f"{key}.kind", context["tag"]
            hint = suggest(value, re.findall(r"'(.*?)'", context["expected_tags"]))
        case "literal_error":
            choices = re.findall(r"'(.*?)'", context["expected"])
            hint = suggest(str(value), choices) if choices else f"Use {context['expected']}."
        case "value_error":
            hint = str(context["error"])
        case other:
            hint = HINTS_BY_ERROR_TYPE.get(other, f"{detail['msg']}.")
    shown = str(value).lower() if isinstance(value, bool) else repr(value)  # TOML's true and false
    return f"{key} = {shown if len(shown) <= 100 else shown[:99] + '…'} is not allowed. {hint}"


def tables_in(annotation: Any) -> Iterator[type[ScenarioTable]]:
    """Yield every `ScenarioTable` class that appears in a field's type annotation."""
    if isinstance(annotation, type) and issubclass(annotation, ScenarioTable):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def _locate_key(location: tuple[int | str, ...]) -> tuple[list[str], type[ScenarioTable]]:
    """Turn a pydantic error location into the parts of the user's key and its table's class."""
    names: list[str] = []
    holder: type[ScenarioTable] = Scenario
    options: list[type[ScenarioTable]] = [Scenario]
    for part in location:
        if isinstance(part, str) and len(options) > 1:  # the `kind` tag of a union, not a key
            options = [t for t in options if part in get_args(t.model_fields["kind"].annotation)]
            continue
        names.append(str(part))
        if isinstance(part, str) and options:
            holder = options[0]
            field = holder.model_fields.get(part)
            options = list(tables_in(field.annotation)) if field else []
    return names, holder


def _suggest_key(name: str, holder: type[ScenarioTable]) -> str:
    """Suggest a fix for an unknown key: the one table that has that key, or a similar key."""
    owners = [
        key
        for key, field in Scenario.model_fields.items()
        if any(name in table.model_fields for table in tables_in(field.annotation))
    ]
    if len(owners) == 1 and holder not in tables_in(Scenario.model_fields[owners[0]].annotation):
        return f"Did you mean '{owners[0]}.{name}'?"
    return suggest(name, [field.alias or key for key, field in holder.model_fields.items()])
