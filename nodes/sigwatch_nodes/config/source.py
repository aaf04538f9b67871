"""The settings of one source: a ``[sources.NAME]`` table."""

import re
from typing import Annotated

import msgspec
from msgspec import Meta

Hertz = Annotated[float, Meta(gt=0, le=1e12)]


class ClassConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """When a class counts as heard at one source. The threshold defaults to the model's."""

    threshold: Annotated[float, Meta(gt=0, le=1)] | None = None
    min_duration_s: Annotated[float, Meta(ge=0, le=86_400)] = 0.0


class SourceConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One source. A device setting left at None is the driver's to choose.

    Attributes
    ----------
    input
        As for ``--source``: ``SCHEME``, ``SCHEME:TARGET`` or ``SCHEME://TARGET``.
    model
        A bundled name or a path. By default, the bundled model for the kind of signal.
    clips
        Whether its events may be recorded.
    remote
        Whether ``sigwatch node acquire`` delivers it from another host.
    backlog_s, backlog_mb
        How much of a live source is kept while the publisher is behind or out of reach.
    channel
        The one channel to listen to, counted from 1.
    gain_db
        Tuner gain. None is automatic.
    ppm
        Correction of the tuner's crystal.
    """

    input: str
    model: str | None = None
    classes: dict[str, ClassConfig] = {}
    clips: bool = True
    remote: bool = False
    backlog_s: Annotated[float, Meta(ge=1, le=86_400)] = 60.0
    backlog_mb: Annotated[float, Meta(ge=1, le=1e6)] = 24.0

    rate_hz: Hertz | None = None
    centre_hz: Hertz | None = None
    sample_format: str | None = None
    channel: Annotated[int, Meta(ge=1, le=256)] | None = None
    gain_db: Annotated[float, Meta(ge=-100, le=100)] | None = None
    ppm: Annotated[int, Meta(ge=-1000, le=1000)] | None = None
    bias_tee: bool | None = None

    @property
    def scheme(self) -> str:
        """What names the driver: ``rtl_tcp`` of ``rtl_tcp://pi:1234``."""
        return self.input.partition(":")[0]

    @property
    def target(self) -> str:
        """The rest, perhaps empty: ``pi:1234`` of ``rtl_tcp://pi:1234``, ``/a.wav`` of ``file:///a.wav``."""
        return self.input.partition(":")[2].removeprefix("//")

    @property
    def public_input(self) -> str:
        """`input` as it may be logged or served: a URL loses its credentials and its query."""
        return re.sub(r"://(?:.*@)?([^?]*).*", r"://\1", self.input, flags=re.DOTALL)


DEVICE_SETTINGS = ("rate_hz", "centre_hz", "sample_format", "channel", "gain_db", "ppm", "bias_tee")
"""The settings that only some drivers take."""
