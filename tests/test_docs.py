"""The manual's examples run, page by page, and its generated tables are up to date.

In order, in an empty folder: a ```toml block headed `# file: NAME` is written, a ```python block is
executed, and the `hantasim` commands of a ```sh block are run. Other blocks are only shown.
"""

import re
import shlex
from pathlib import Path

import pytest
import typer

from abm.scenario.fields import ScenarioTable
from docs import tables

ROOT = Path(__file__).parent.parent
PAGES = {"README.md": ROOT / "README.md"} | {
    path.relative_to(ROOT / "docs").as_posix(): path for path in sorted(ROOT.glob("docs/**/*.md"))
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
# The guide's examples run at full size, as they do for its reader. Two of them estimate rates.
MARKS = {name: [pytest.mark.slow, pytest.mark.ci] for name in PAGES if name.startswith("guide/")}
MARKS |= dict.fromkeys(["guide/movement.md", "guide/forecast.md"], pytest.mark.slow)


def examples(text):
    """Yield the language and the code of each runnable example on a page."""
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python" or block.startswith("# file: "):
            yield language, block
        elif language == "sh":
            lines = block.replace("\\\n", " ").splitlines()
            yield from (("sh", line) for line in lines if line.startswith("hantasim "))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(name, marks=MARKS.get(name, []))
        for name, text in TEXTS.items()
        if any(examples(text))
    ],
)
def test_examples_run(page, hantasim, tmp_path):
    namespace = {"__name__": "__main__"}
    for language, code in examples(TEXTS[page]):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        elif language == "sh":
            outcome = hantasim(*shlex.split(code, comments=True)[1:])
            assert outcome.code == 0, f"{code}\n{outcome.err}"
        else:
            heading, _, content = code.partition("\n")
            (tmp_path / heading.removeprefix("# file: ")).write_text(content, encoding="utf-8")


def test_every_link_has_its_file_and_heading():
    for name, text in TEXTS.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            path = PAGES[name].parent / (target or PAGES[name].name)
            assert path.exists(), f"{name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{name}: {target}#{anchor}"


@pytest.mark.parametrize("page", tables.PAGES)
def test_the_generated_tables_are_up_to_date(page):
    assert TEXTS[f"reference/{page}"] == tables.updated(page), "Run `make reference`."


def test_a_key_or_an_option_without_a_description_is_refused():
    class Predators(ScenarioTable):
        attack_rate: float

    app = typer.Typer()

    @app.command()
    def hunt(owls: int = 0): ...

    with pytest.raises(ValueError, match="`attack_rate` has no description"):
        list(tables.key_rows(Predators))
    with pytest.raises(ValueError, match="`--owls` has no description"):
        tables.option_row(typer.main.get_command(app).params[0])
