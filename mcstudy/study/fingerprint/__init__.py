"""Describing a user's code and data, so that only an edit which can change a result shows."""

from mcstudy.study.fingerprint.legacy import legacy_changes
from mcstudy.study.fingerprint.records import changes, fingerprints, keeps_state

__all__ = ["changes", "fingerprints", "keeps_state", "legacy_changes"]
