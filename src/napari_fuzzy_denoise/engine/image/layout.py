"""Which axes of an image are the plane, the channels and the stack."""

import numbers
from dataclasses import dataclass
from typing import Any

from .arrays import with_channel_axis

Position = tuple[int, ...]  # one index for each stack axis


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    stack_axes: tuple[int, ...]
    channel_axis: int | None
    plane_axes: tuple[int, ...]

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.stack_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def plane_shape(self) -> tuple[int, int]:
        return self.shape[self.plane_axes[0]], self.shape[self.plane_axes[1]]

    def arrange(self, array: Any) -> Any:
        """A view of an array in the image's shape as (*stack, channel, y, x)."""
        if self.channel_axis is None:
            return with_channel_axis(array)
        return array.transpose((*self.stack_axes, self.channel_axis, *self.plane_axes))

    def restore(self, arranged: Any) -> Any:
        """Undo `arrange`."""
        if self.channel_axis is None:
            return arranged[..., 0, :, :]
        order = (*self.stack_axes, self.channel_axis, *self.plane_axes)
        return arranged.transpose(tuple(order.index(axis) for axis in range(len(order))))


def checked_axis(name: str, axis: Any, dimensions: int) -> int:
    """An axis counted from the front."""
    if (
        isinstance(axis, bool)
        or not isinstance(axis, numbers.Integral)
        or not -dimensions <= int(axis) < dimensions
    ):
        raise ValueError(
            f"{name}={axis!r} is not allowed: use an axis from {-dimensions} to {dimensions - 1}, or None."
        )
    return int(axis) % dimensions


def seems_channels_last(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 and 2 <= shape[-1] <= 16 and min(shape[-3:-1]) > 32


def find_layout(shape: tuple[int, ...], channel_axis: int | None) -> Layout:
    if len(shape) < 2:
        raise ValueError(f"An image needs at least two axes, but this one has shape {shape}.")
    if channel_axis is not None:
        if len(shape) == 2:
            raise ValueError(
                f"channel_axis={channel_axis!r} leaves no plane in an image of shape {shape}: use None."
            )
        channel_axis = checked_axis("channel_axis", channel_axis, len(shape))
    elif seems_channels_last(shape):
        raise ValueError(
            f"An image of shape {shape} seems to have its channels last, but channel_axis=None: "
            "use channel_axis=-1."
        )
    others = tuple(axis for axis in range(len(shape)) if axis != channel_axis)
    return Layout(shape, others[:-2], channel_axis, others[-2:])
