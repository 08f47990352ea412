"""Describing a user's code and data, so that only an edit which can change a result shows.

A store must refuse to mix the fits of an estimator with those of its edited self. A hash of the
source would not do: it changes with a comment, and misses an edited helper, global or array. Nor
would a pickle, which changes with every log that the estimator appends to. So each model and
estimator gets a record of what it reaches, and two records are compared entry by entry.

In the order in which to read them:

- `records.py`: what a record holds, and when two differ; also the first release's record.
- `walk.py`: follows an object to the user's functions, classes, modules and data.
- `values.py`: describes one piece of data, and names its parts.
- `state.py`: finds what the code itself writes, which the walk sets apart.
- `reads.py`: finds what the code never reads, which the walk leaves out.
- `bytecode.py`: what a function reads and writes, and the digests of its bytecode and its syntax.
- `inspection.py`: looks into objects without running their code.

Records are part of the store's format. A change to a label, a text or a digest makes existing
stores refuse their own studies; `tests/study/fingerprint/test_pinned.py` guards against that.
"""

from mcstudy.study.fingerprint.records import changes, fingerprints, keeps_state, legacy_changes

__all__ = ["changes", "fingerprints", "keeps_state", "legacy_changes"]
