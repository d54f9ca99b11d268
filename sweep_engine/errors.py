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


def out_of_memory(error: BaseException, what: str = "this") -> TooLargeError:
    """For a failure that no estimate foresaw."""
    detail = f" ({str(error).split(' for an array')[0]})" if str(error) else ""
    return TooLargeError(
        f"{what} needs more memory than this process may use{detail}. Use a smaller problem, fewer "
        "ranks on each node, or a node with more memory."
    )


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place`, if any, in front of any InputError inside. A lack of memory becomes one."""
    prefix = f"{place}: " * bool(place)
    try:
        yield
    except InputError as error:
        raise (type(error)(f"{prefix}{error}") if place else error) from None
    except MemoryError as error:
        raise out_of_memory(error, f"{prefix}this") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or else all of them."""
    names = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(str(word).lower(), names, n=1):
        return f'Did you mean "{names[close[0]]}"?'
    return f"Choose from: {', '.join(names.values())}." if names else "There are none to choose."


def describe(error: BaseException) -> str:
    """One line for an exception; its type is shown unless the message was written for users."""
    error = out_of_memory(error) if isinstance(error, MemoryError) else error
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
