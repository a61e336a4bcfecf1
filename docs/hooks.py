"""What MkDocs adds to the pages: the API reference, and a search that needs no server."""

import importlib
import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.pages import Page

PACKAGES = ("abm", "mean_field", "experiments")
READING_OPTIONS = "experiments.trapping.readers.options.ReadingOptions"  # keywords of `fit`
REFERENCE = "reference/signatures.md"
OFFLINE_SEARCH = "search/offline.js"


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Give the reference an entry for each public name."""
    if page.file.src_uri != REFERENCE:
        return markdown
    blocks = [markdown]
    for package in PACKAGES:
        names = sorted(importlib.import_module(package).__all__, key=str.lower)
        blocks += [f"## {package}", *(f"::: {package}.{name}" for name in names)]
    blocks += ["## Reading options", f"::: {READING_OPTIONS}"]
    return "\n\n".join(blocks)


def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [OFFLINE_SEARCH]  # the theme loads these before its own script


@event_priority(-100)  # after the search has written its index
def on_post_build(config: MkDocsConfig) -> None:
    """Wrap the search's index and worker in scripts, which a page opened from a folder may load.

    The theme's own plugin for this fetches a script from the network.
    """
    site = Path(config.site_dir)
    index = site / "search" / "search_index.json"
    index.with_suffix(".js").write_text(f"var __index = {index.read_text('utf-8')}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    (site / OFFLINE_SEARCH).write_text(
        f"""if (location.protocol === "file:") {{
  const source = URL.createObjectURL(new Blob([{json.dumps(worker.read_text("utf-8"))}]));
  window.Worker = class extends Worker {{ constructor() {{ super(source); }} }};
}}
""",
        "utf-8",
    )
