"""Passwords, tokens and private URLs, which the configuration names but does not hold."""

import os
from pathlib import Path

import msgspec

from sigwatch.errors import UsageError

MAX_SECRET_BYTES = 16_384


class Secret(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """``{ env = "NAME" }`` or ``{ file = "/path" }``."""

    env: str | None = None
    file: str | None = None

    def __post_init__(self) -> None:
        if (self.env is None) == (self.file is None):
            raise ValueError('write a secret as either { env = "NAME" } or { file = "/path" }')


def reveal(value: str | Secret) -> str:
    """The text itself, or the secret's without surrounding white space. No error quotes it."""
    if isinstance(value, str):
        return value
    if value.file is not None:
        place, text = f"the file {value.file}", _read(value.file)
    else:
        place, text = f"the environment variable {value.env}", os.environ.get(value.env or "", "")
    if not text.strip():
        raise UsageError(f"{place} holds nothing: put the secret in it")
    return text.strip()


def _read(file: str) -> str:
    path = Path(os.path.expandvars(os.path.expanduser(file)))  # noqa: PTH111, as Path's raises
    if not path.is_absolute():
        raise UsageError(f"the secret's file {file} is not an absolute path: start it with / or ~")
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_SECRET_BYTES + 1)
        if len(content) <= MAX_SECRET_BYTES:
            return content.decode("utf-8-sig")
    except OSError as error:
        raise UsageError(f"cannot read {file} ({error.strerror}): check its path and permissions") from None
    except ValueError:
        pass
    raise UsageError(f"{file} is not a short UTF-8 text: it should hold the secret and nothing else")
