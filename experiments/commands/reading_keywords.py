"""Gives `fit` and `inspect` a documented keyword for each field of `ReadingOptions`."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from experiments.trapping.readers.options import ReadingOptions

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def with_reading_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell out a function's `**reading` as the fields of `ReadingOptions`.

    The fields follow the first parameter in the signature. In the docstring, their descriptions
    replace the one line on `reading`. Any other keyword is refused.
    """
    signature = inspect.signature(function)
    first, *others, _ = signature.parameters.values()
    fields = inspect.signature(ReadingOptions).parameters.values()
    keywords = [field.replace(kind=field.KEYWORD_ONLY) for field in fields]
    signature = signature.replace(parameters=[first, *keywords, *others])

    @wraps(function)
    def checked(*arguments: Arguments.args, **given: Arguments.kwargs) -> Result:
        try:
            signature.bind(*arguments, **given)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        return function(*arguments, **given)

    descriptions = (inspect.getdoc(ReadingOptions) or "").partition("Attributes:\n")[2]
    docstring = inspect.getdoc(function) or ""
    checked.__doc__ = re.sub(r"(?m)^    reading: .*$", lambda _: descriptions, docstring)
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked
