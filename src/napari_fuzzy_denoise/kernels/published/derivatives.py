"""The three parallel derivatives with which two of the papers tell an edge from noise."""

from ..jit import Floats, inline


@inline
def direction(index: int) -> tuple[int, int]:
    """The 8 unit offsets (dy, dx) in reading order. The last 4 are the opposites of the first 4."""
    cell = index + (index >= 4)
    return cell // 3 - 1, cell % 3 - 1


@inline
def derivative_rows(
    plane: Floats, y: int, dy: int, dx: int, side: int, start: int, stop: int
) -> tuple[Floats, Floats]:
    """Two rows whose difference is the derivative along (dy, dx), taken `side` steps to the side."""
    y, start, stop = y + side * dx, start - side * dy, stop - side * dy
    return plane[y + dy, start + dx : stop + dx], plane[y, start:stop]
