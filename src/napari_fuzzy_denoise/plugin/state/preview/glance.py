"""What is known of the plane on show, before Apply."""

import math
from dataclasses import dataclass

from ....engine.image.layout import Position
from ....engine.image.source import Box
from ....engine.job import FilteredPart, Job
from ....engine.planning import Plan
from ....kernels.jit import Array
from ..messages import in_widget_words
from ..request import Request
from ..sources.axes import axis_phrase, plane_name
from ..sources.visible_part import VisiblePart
from .pieces import common_part


@dataclass(frozen=True, eq=False)
class Glance:
    """The estimate for one plane and, for a preview, the filtered pixels of its visible part."""

    request: Request
    in_view: VisiblePart
    job: Job
    plan: Plan
    pixels: FilteredPart | None = None
    missing: tuple[Box, ...] = ()  # where `pixels` are not filtered yet

    @property
    def filtered_share(self) -> float:
        return 1 - sum(math.prod(box.shape) for box in self.missing) / math.prod(self.in_view.box.shape)

    @property
    def automatic(self) -> dict[str, Array]:
        return self.request.info.automatic_values(self.job, self.plan)

    @property
    def finding(self) -> str:
        """What the estimate found, and where it looked."""
        found = in_widget_words(self.job.method.describe(self.plan.settings)).rstrip(".")
        return f"Estimate for {self._scope}: {found[0].upper()}{found[1:]}." if found else ""

    @property
    def _scope(self) -> str:
        source = self.request.source
        position = self.in_view.position
        axis = self.job.method.frame_axis
        if not source.is_stack:
            where = "this image"
        elif axis is None:
            where = f"{plane_name(source, position)} only"
        else:
            where = f"the planes along {axis_phrase(source.layer, axis)}"
            if source.shape()[axis] < math.prod(self.job.layout.stack_shape):  # other stacks have their own
                where += f" through {plane_name(source, position)}"
        is_whole = self.plan.zone.shape == self.job.layout.plane_shape
        return where if is_whole else f"the middle of {where}"

    def as_image(self, planes: Array) -> Array:
        """(channel, y, x) laid out like the source's image, with stack axes that are 1 long."""
        return self.job.layout.restore(planes[(None,) * len(self.in_view.position)])

    def read(self, position: Position, rows: slice, columns: slice) -> FilteredPart | None:
        """The previewed pixels there, if it has them."""
        wanted = VisiblePart(0, position, 0, rows, columns)
        is_missing = any(common_part(box, wanted.box) for box in self.missing)
        if self.pixels is None or is_missing or not self.in_view.covers(wanted):
            return None
        part = wanted.box.inside(self.in_view.box)
        source, values, maps = self.pixels
        return FilteredPart(source[part], values[part], tuple(degree[part] for degree in maps))
