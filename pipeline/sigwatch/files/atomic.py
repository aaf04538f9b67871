"""Writing a file so that a reader, or a power failure, finds the old one or the new one and never a part."""

import os
import secrets
import shutil
from pathlib import Path


def write_atomically(path: str | Path, data: bytes) -> None:
    """Replace or create `path`. An existing file keeps its permissions, and a link keeps its target.

    Raises
    ------
    OSError
        Naming `path`, which is then unchanged.
    """
    target = Path(os.path.realpath(path))
    if target.is_char_device() or target.is_fifo():  # Renaming would replace /dev/null itself.
        target.write_bytes(data)
        return
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if draft.exists():
            draft.unlink()
