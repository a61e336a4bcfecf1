"""The viewer's web server, which makes no requests to any other host."""

import logging
import os
import socket
import warnings
import webbrowser
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from abm.errors import InputError, require
from abm.scenario.schema import Scenario

ASSETS = Path(__file__).parent / "assets"
THIRD_PARTY_WARNINGS = ("Cookies with samesite=none", ".*solara_viz.py.*despite early return")
SECONDS_TO_RECONNECT = 600  # after which the scene of a lost tab is dropped


def require_viewer() -> None:
    """Import the packages of the `viz` extra, or raise an error that says how to install them."""
    for warning in THIRD_PARTY_WARNINGS:
        warnings.filterwarnings("ignore", warning)
    for module in ("solara", "solara.server.settings", "solara_assets", "altair"):
        require(module, extra="viz")


def run_server(scenarios: Sequence[Scenario], host: str, port: int, open_browser: bool) -> None:
    """Serve the viewer on the first scenario until Ctrl-C. Call `require_viewer` first."""
    import uvicorn

    from experiments.presentation.viewer.scene import Scene
    from experiments.presentation.viewer.settings import set_menu
    from experiments.presentation.viewer.threshold import end_searches

    with _listen(host, port) as listener:
        Scene(scenarios[0]).step()  # refuses a bad scenario now, and loads the kernels
        set_menu(scenarios)
        # The positions of mice hardly compress, so trying only slows each frame.
        config = uvicorn.Config(_application(), log_level="warning", ws_per_message_deflate=False)
        server = uvicorn.Server(config)
        name = f"[{host}]" if ":" in host else host
        address = f"http://{name}:{listener.getsockname()[1]}"
        logging.getLogger("hantasim").info(f"The viewer is at {address} (Ctrl-C stops it).")
        if open_browser:
            webbrowser.open(address)
        try:
            server.run([listener])
        except KeyboardInterrupt:
            pass
        finally:
            _close_tabs()
            end_searches()


def _listen(host: str, port: int) -> socket.socket:
    """Open a listening socket, or raise an `InputError` that suggests another port or host."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {host}, port {port} ({error}). Choose another --port or --host."
        ) from None


def _application() -> Any:
    """Return Solara's web application, with telemetry off and scripts served from local files."""
    import solara.settings
    from solara.server import settings

    os.environ["SOLARA_APP"] = "experiments.presentation.viewer.page"
    settings.main.mode = "production"
    settings.telemetry.mixpanel_enable = False
    settings.kernel.cull_timeout = f"{SECONDS_TO_RECONNECT}s"
    settings.theme.title, settings.theme.show_banner = "hantasim", False
    settings.theme.loader = "plain"
    settings.assets.extra_locations = [str(ASSETS)]
    solara.settings.assets.proxy = True  # load scripts from this server, not from the CDN

    from solara.server.starlette import app
    from starlette.routing import Mount
    from starlette.staticfiles import StaticFiles

    # This comes before Solara's own route, which fetches any file that it lacks.
    installed = StaticFiles(directory=settings.assets.proxy_cache_dir)
    app.routes.insert(0, Mount("/_solara/cdn", installed))

    class RevalidatedFiles(StaticFiles):
        """Files that a browser checks at each visit, so that it never runs an outdated script."""

        def file_response(self, *args: Any, **kwargs: Any) -> Any:
            response = super().file_response(*args, **kwargs)
            response.headers["Cache-Control"] = "no-cache"
            return response

    app.routes.insert(0, Mount("/viewer", RevalidatedFiles(directory=ASSETS)))
    return app


def _close_tabs() -> None:
    """Close every tab's Solara context. A playing tab's thread would keep the process alive."""
    from solara.server.kernel_context import contexts

    for context in list(contexts.values()):
        context.close()
