"""Errors that are the user's to fix. The command line shows them without a traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input or set-up. The message gives the place, the value, the rule and the remedy."""


class TooLargeError(InputError):
    """A problem or a file is past a stated limit, or would not fit in memory."""


class StoreError(InputError):
    """A store is missing, damaged, locked, not ours, or cannot be written."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or else all of them."""
    names = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(str(word).lower(), names, n=1):
        return f'Did you mean "{names[close[0]]}"?'
    return f"Choose from: {', '.join(names.values())}." if names else "There are none to choose."


def describe(error: BaseException) -> str:
    """One line for an exception; its type is shown unless the message was written for users."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
