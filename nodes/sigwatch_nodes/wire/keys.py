"""Key files for CURVE. The publisher's also holds the list of those who may connect."""

from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

import msgspec
import zmq
from msgspec import Meta

from sigwatch.errors import UsageError
from sigwatch.files.text import read_text

FORMAT_VERSION = 1
MAX_BYTES = 4 << 20

Z85 = Annotated[str, Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]
Standing: TypeAlias = Literal["sensor", "worker", "subscriber", "publisher"]
"""What a key is good for. The publisher's own, which the nodes beside it use too, is good for everything."""


class Member(msgspec.Struct, frozen=True):
    standing: Standing
    public: Z85


class _Versioned(msgspec.Struct, frozen=True):
    format_version: int = FORMAT_VERSION


class Key(_Versioned, frozen=True, kw_only=True):
    """A key pair, with the public key of the publisher that it trusts.

    Attributes
    ----------
    allowed
        By name. Empty in all but the publisher's.
    """

    standing: Standing
    public: Z85
    secret: Z85
    publisher: Z85
    allowed: dict[str, Member] = {}

    def __repr__(self) -> str:
        return f"<{self.standing} key {self.public}>"

    @classmethod
    def new(cls, standing: Standing, publisher: str | None = None) -> Self:
        public, secret = (half.decode() for half in zmq.curve_keypair())
        return cls(standing=standing, public=public, secret=secret, publisher=publisher or public)

    def standings(self) -> dict[str, Standing]:
        """Of all who may connect, by public key."""
        return {each.public: each.standing for each in self.allowed.values()} | {self.public: self.standing}

    def to_bytes(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"


def read_key(path: str | Path, *standings: Standing) -> Key:
    """Raises `UsageError` unless the key is the publisher's, or has one of `standings`."""
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        if msgspec.json.decode(text, type=_Versioned).format_version != FORMAT_VERSION:
            raise UsageError(f"the key {path} is from a later sigwatch: upgrade")
        key = msgspec.json.decode(text, type=Key)
        is_whole = zmq.curve_public(key.secret.encode()).decode() == key.public
    except (msgspec.DecodeError, zmq.ZMQError, RecursionError):
        is_whole = False
    if not is_whole:
        raise UsageError(f"{path} is not a key, or is damaged: give a file that `sigwatch keys` has made")
    if key.standing not in ("publisher", *standings):
        raise UsageError(f"{path} is a {key.standing}'s key: give a {(*standings, 'publisher')[0]}'s")
    return key
