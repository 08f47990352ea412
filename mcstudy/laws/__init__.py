"""Tempered stable laws and their baselines."""

from mcstudy.laws.base import Law
from mcstudy.laws.cts import CTS
from mcstudy.laws.nts import NTS
from mcstudy.laws.tss import TSS

FAMILIES: dict[str, type[Law]] = {"tss": TSS, "cts": CTS, "nts": NTS}

__all__ = ["CTS", "FAMILIES", "NTS", "TSS", "Law"]
