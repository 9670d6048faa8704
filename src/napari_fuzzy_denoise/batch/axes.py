"""Axes that a recipe names by letter, found in each file's own axes."""

from typing import Any

from .formats.base import Description

UNNAMED = "QI"  # what readers call an axis that the file does not name
NO_AXIS = "none"
_LETTERS = "TZCS" + UNNAMED


def checked_letter(name: str, text: str) -> str:
    if text.strip().lower() == NO_AXIS:
        return NO_AXIS
    letter = text.strip().upper()
    if len(letter) != 1 or letter not in _LETTERS:
        letters = ", ".join(_LETTERS)
        raise ValueError(f'{name}={text!r} is not allowed: use a whole number, one of {letters}, or "none".')
    return letter


def find_channel_axis(wanted: Any, about: Description) -> int | None:
    """The letter C stands for the file's channels, or else for its one unnamed axis."""
    if not isinstance(wanted, str):
        return wanted
    if wanted == NO_AXIS:
        return None
    if wanted in about.axes:
        return _only(wanted, wanted, about, range(len(about.axes)))
    if wanted not in "CS" + UNNAMED:
        return _lacking("channel_axis", wanted, about) if len(about.axes) > 2 else None
    if about.channel_axis is not None:
        return about.channel_axis
    return _only(wanted, UNNAMED, about, range(len(about.axes) - 2))


def find_stack_axis(wanted: Any, about: Description, channel_axis: int | None) -> int | None:
    """A single plane has no frames to compare. An unnamed axis stands for any, if it is the only one."""
    if not isinstance(wanted, str):
        return wanted
    stack = [axis for axis in range(len(about.axes)) if axis != channel_axis][:-2]
    stack = [axis for axis in stack if about.shape[axis] > 1]
    if wanted == NO_AXIS or not stack:
        return None
    if (named := _only(wanted, wanted, about, stack)) is not None:
        return named
    if len(stack) == 1 and (wanted in UNNAMED or about.axes[stack[0]] in UNNAMED):
        return stack[0]
    return _lacking("stack_axis", wanted, about)


def _only(wanted: str, letters: str, about: Description, among: Any) -> int | None:
    found = [axis for axis in among if about.axes[axis] in letters]
    if len(found) > 1:
        raise ValueError(
            f"its axes are {about.axes}, and several could be {wanted}: give the axis as a number"
        )
    return found[0] if found else None


def _lacking(name: str, wanted: str, about: Description) -> int:
    raise ValueError(f"its axes are {about.axes}, so {name}={wanted!r} does not fit it")
