"""Finding the recordings in a folder."""

import os
from collections import defaultdict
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
    found = [name for name in walk(folder) if Path(name).suffix.lower() in endings or Path(name).is_dir()]
    return _without_twins(found)


def _without_twins(found: list[str]) -> list[str]:
    """Leave out a description that only annotates another file, and a data file that has its description."""
    endings_by_stem = defaultdict(set)
    for path in map(Path, found):
        endings_by_stem[path.parent, path.stem].add(path.suffix.lower())

    def is_twin(path: Path) -> bool:
        ending, endings = path.suffix.lower(), endings_by_stem[path.parent, path.stem]
        if ending == sigmf.META:
            return sigmf.DATA not in endings and len(endings) > 1
        return ending == sigmf.DATA and sigmf.META in endings

    return [name for name in found if not is_twin(Path(name))]
