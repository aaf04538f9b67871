"""Finding the recordings in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from sigwatch.files import names, sigmf

_ENDINGS = {*names.IQ_ENDINGS, *names.SOUND_ENDINGS, *names.FFMPEG_ENDINGS, *names.SIGMF_ENDINGS}
_ENDINGS |= {".raw", ".iq", ".pcm"}
_SYSTEM_FOLDERS = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}


def is_hidden(name: str) -> bool:
    """Whether a file or folder is the operating system's, like ``.DS_Store`` and ``._take1.wav``."""
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def walk(folder: str | Path) -> Iterator[str]:
    """Every visible file below a folder, in order of name. Links are followed, each folder once.

    A folder that cannot be listed is yielded like a file, so that opening it reports the reason.
    """
    seen: set[str] = set()

    def below(parent: str) -> Iterator[str]:
        if (real := os.path.realpath(parent)) in seen:
            return
        seen.add(real)
        try:
            entries = sorted(os.scandir(parent), key=lambda entry: entry.name)
        except OSError:
            yield parent
            return
        for entry in entries:
            if not is_hidden(entry.name):
                yield from below(entry.path) if os.path.isdir(entry) else [entry.path]  # noqa: PTH112

    return below(str(folder))


def find_recordings(folder: str | Path, *, headerless: bool = False) -> list[str]:
    """The paths of the recordings below a folder, known by their endings. A SigMF pair counts once.

    Endings that are as often something else, such as ``.bin``, count only if `headerless` is set.
    """
    endings = _ENDINGS | names.HEADERLESS_ENDINGS if headerless else _ENDINGS
    return [name for name in walk(folder) if _is_recording(Path(name), endings)]


def _is_recording(path: Path, endings: set[str]) -> bool:
    ending = path.suffix.lower()
    if ending == sigmf.DATA:
        return not sigmf.sibling(path, sigmf.META).exists()
    return ending in endings or path.is_dir()
