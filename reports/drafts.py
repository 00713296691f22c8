"""Write-then-rename: a file or folder appears whole, or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4


@contextmanager
def drafted(target: Path, *, overwrite: bool, prefix: str = ".draft-") -> Iterator[Path]:
    """Give a path beside `target` to write to. It gets the name `target` when the block ends without an error.

        with drafted(path, overwrite=True) as draft:
            draft.write_text("...", encoding="utf-8")

    Args:
        target: The final name. Its folder must exist. A draft that is a folder may replace an empty folder.
        overwrite: Whether to replace a file of that name. If not, finding one raises `FileExistsError`.
        prefix: How the draft's name begins, for a caller that clears the drafts that a kill left behind.
    """
    draft = target.with_name(f"{prefix}{uuid4().hex}")
    try:
        yield draft
        if draft.is_dir():
            _publish_folder(draft, target)
        elif overwrite:
            draft.replace(target)
        else:
            _publish_new_file(draft, target)
    finally:
        with suppress(OSError):
            if draft.is_dir():
                shutil.rmtree(draft)
            else:
                draft.unlink()


def _publish_folder(draft: Path, target: Path) -> None:
    if target.exists():
        target.rmdir()  # Windows does not rename onto a folder; this fails unless it is empty
    draft.rename(target)


def _publish_new_file(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)  # unlike a rename, this never replaces
    except OSError:
        if target.exists():
            raise FileExistsError(errno.EEXIST, "it already exists, and is never overwritten") from None
        draft.rename(target)  # FAT and some shares have no links
