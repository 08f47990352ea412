"""An older store's fits, brought up to date: distances are added, and misjudged fits go."""

from __future__ import annotations

import logging
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from mcstudy.protocols import Estimate
from mcstudy.study.design import Design
from mcstudy.study.store import blocks, layout
from mcstudy.study.store.cautions import UNCHECKED
from mcstudy.study.store.contents import Contents

log = logging.getLogger(__name__)


def add_distances(contents: Contents, design: Design) -> None:
    """For the design's scenarios that lack them. An interrupted call is taken up by the next."""
    contents.attrs.setdefault(UNCHECKED, "{}")  # a new store; the recheck has seen to any other
    index, lacking = contents.positions(), contents.config["without_distances"]
    for name in [name for name in lacking if name in design.scenarios]:
        if (distance := design.scenarios[name].rules.distance) is not None:
            log.info("scenario %r: measuring the stored fits' distance from the true law", name)
            for n in index["n"].values():
                for block in blocks.read_blocks(contents, (index["scenario"][name], n)):
                    values = block.values
                    wanted = (values["status"] != 0) & np.isnan(values[layout.DISTANCE])
                    for e, r in np.argwhere(wanted):
                        row = zip(index["parameter"], values["estimate"][e, :, r], strict=True)
                        answer = Estimate({p: float(x) for p, x in row if not np.isnan(x)})
                        with suppress(ArithmeticError):  # as in a run, it then stays NaN
                            values[layout.DISTANCE][e, r] = distance(answer)
                    if wanted.any():
                        values[blocks.CHECKSUM][wanted] = 0  # taken back before the fits change
                        blocks.write_block(contents, block, discarding=True)
                        blocks.add_checksums(block)
                        blocks.write_block(contents, block)
        lacking.remove(name)


def discard(contents: Contents, pairs: Collection[tuple[str, str]]) -> None:
    """Make pending all the fits of each (scenario, estimator)."""
    labels, completed = contents.labels, contents.tables["completed"]
    for cell in contents.cells():
        scenario = labels["scenario"][cell[0]]
        named = np.array([(scenario, name) in pairs for name in labels["estimator"]])
        if named.any():
            completed[cell][named] = 0  # or they would be taken for lost
            contents.arrays["completed"].write(completed)
            for block in blocks.read_blocks(contents, cell):
                block.discard(named[:, None] & (block.values["status"] != 0))
                blocks.write_block(contents, block, discarding=True)
