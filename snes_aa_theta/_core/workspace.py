"""The long vectors, which outlive a solve so that the next need not allocate them again."""

from __future__ import annotations

import functools
import os
from pathlib import Path

import numpy as np

from .history.space import Space
from .history.window import History, footprint
from .layout import Layout
from .mixing.depth import MOST_DEPTH
from .norms.inner_product import InnerProduct
from .settings import Settings

GIB = 2.0**30


class Workspace:
    """The inner product and the history. Both exist after `prepare`."""

    def __init__(self) -> None:
        self.inner_product: InnerProduct
        self.history: History
        self._made_for: object = None
        self.most_depth = 0  # to which the history may grow

    def prepare(self, layout: Layout, settings: Settings, most_steps: int | None) -> None:
        """Get ready for a solve. The history is empty, unless the user asks to keep it."""
        # More columns than unknowns are dependent, and more than steps are never filled.
        usable = layout.total * (1 + layout.may_need_real_coefficients)
        if most_steps is not None and not settings.keep_history:
            usable = min(usable, max(most_steps - 1, 0))
        depth = min(settings.depth, usable)
        made_for = settings, usable, layout.size, layout.total, layout.dtype, layout.identity
        if self._made_for is None or layout.ranks.any(made_for != self._made_for):
            self.destroy()
            used = check_memory(layout, depth, settings)
            self.most_depth = depth
            if settings.m is None:  # growth leaves half of a machine's memory to the program
                room = (1.0 if settings.max_memory else 0.5) / used if used else MOST_DEPTH
                self.most_depth = max(depth, min(MOST_DEPTH, usable, int(room * depth)))
            self.inner_product = product = InnerProduct(layout, settings)
            multiply = None if product.is_euclidean else product.multiply
            space = Space(layout.ranks, layout.size, layout.dtype, multiply)
            self.history = History(space, depth, settings.beta)
            self._made_for = made_for
        elif settings.keep_history and self.history.trusted:
            self.history.detach()
        else:
            self.history.clear(depth)
        self.history.trusted = False
        self.inner_product.start(len(self.history) > 0)

    def destroy(self) -> None:
        if self._made_for is not None:
            self.inner_product.destroy()
            del self.inner_product, self.history
        self._made_for = None


def check_memory(layout: Layout, depth: int, settings: Settings, others: int = 0) -> float:
    """Return the fraction of the limit that a history and ``others`` vectors need, or refuse."""
    itemsize, name = np.dtype(layout.dtype).itemsize, layout.name
    need = (footprint(layout.size, itemsize, depth) + others * layout.size * itemsize) / GIB
    if settings.max_memory is not None:
        limit, where = settings.max_memory, "a rank"
    else:
        limit, where = _machine_memory() / GIB, "a machine"
        need = layout.ranks.add_on_machine(need)
    excess, need, limit = max(layout.ranks.gather((need / limit, need, limit)))
    if excess > 1:
        raise MemoryError(
            f"{name('m')} {settings.depth}: a history of depth {depth} needs {need:.3g} "
            f"GiB of memory on {where}, and the limit is {limit:.3g} GiB. Lower the depth or "
            f"{name('max_it')}, or raise {name('max_memory')}"
        )
    return float(excess)


@functools.cache
def _machine_memory() -> float:
    """Return the physical memory in bytes, or the container's share of it."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
