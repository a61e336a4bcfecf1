"""An individual-based simulator of hantavirus in wild mice.

Every public name of `abm`, `mean_field` and `experiments` is here, and is imported on first use.
"""

from typing import Any

import abm
import experiments
import mean_field

# If two packages export a name, the later one wins. So `solve` is `experiments.solve`.
_OWNERS = {name: package for package in (abm, mean_field, experiments) for name in package.__all__}
__all__ = sorted(_OWNERS)


def __getattr__(name: str) -> Any:
    """Return a public name from the package that exports it, importing it on first use."""
    if name not in _OWNERS:
        raise AttributeError(f"module 'hantasim' has no attribute '{name}'")
    return getattr(_OWNERS[name], name)


def __dir__() -> list[str]:
    return __all__
