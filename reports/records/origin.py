"""Tells tests that were measured from copies of them: replayed, rejudged or merged.

A copy must never count as one more test of its chip, or an old pass would replace a newer failure.
"""

import re
from datetime import datetime

from reports.records import Run, Unit

# Release 0.1.0 marked a replay by nothing but a note, and let real tests be added to it with --resume.
# These are that release's words. They are in stored runs, so they cannot change.
_OLD_REPLAY_NOTE = "A replay of the trace "
_OLD_RESUME_NOTE = re.compile(r"Resumed at (\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00)")


def is_derived(run: Run) -> bool:
    """Whether a run holds nothing but copies of other runs' tests."""
    return bool(run.made_from) or (_has_replay_note(run) and _resumed_at(run) is None)


def was_measured(run: Run, unit: Unit) -> bool:
    """Whether this attempt was made on a bench in `run`, and is not a copy."""
    if is_derived(run):
        return False
    if _has_replay_note(run) and (resumed := _resumed_at(run)):
        return datetime.fromisoformat(unit.started) >= resumed
    return True


def _has_replay_note(run: Run) -> bool:
    return any(note.startswith(_OLD_REPLAY_NOTE) for note in run.notes)


def _resumed_at(run: Run) -> datetime | None:
    for note in run.notes:
        if found := _OLD_RESUME_NOTE.match(note):
            return datetime.fromisoformat(found[1])
    return None
