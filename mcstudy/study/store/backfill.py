"""Hellinger distances for the fits of an older store, from their estimates."""

from __future__ import annotations

import logging
from contextlib import suppress

import numpy as np

from mcstudy.protocols import Estimate
from mcstudy.study.design import Design
from mcstudy.study.store import blocks
from mcstudy.study.store.contents import Contents

log = logging.getLogger(__name__)


def add_distances(contents: Contents, design: Design) -> None:
    """For the design's scenarios that lack them. An interrupted call is taken up by the next."""
    index, lacking = contents.positions(), contents.config["without_distances"]
    for name in [name for name in lacking if name in design.scenarios]:
        if (distance := design.scenarios[name].rules.distance) is not None:
            log.info("scenario %r: measuring the stored fits' distance from the true law", name)
            for n in index["n"].values():
                for block in blocks.read_blocks(contents, (index["scenario"][name], n)):
                    values = block.values
                    wanted = (values["status"] != 0) & np.isnan(values["hellinger"])
                    for e, r in np.argwhere(wanted):
                        row = zip(index["parameter"], values["estimate"][e, :, r], strict=True)
                        answer = Estimate({p: float(x) for p, x in row if not np.isnan(x)})
                        with suppress(ArithmeticError):  # as in a run, it then stays NaN
                            values["hellinger"][e, r] = distance(answer)
                    if wanted.any():
                        values[blocks.CHECKSUM][wanted] = 0  # taken back before the fits change
                        blocks.write_block(contents, block, discarding=True)
                        blocks.add_checksums(block)
                        blocks.write_block(contents, block)
        lacking.remove(name)
