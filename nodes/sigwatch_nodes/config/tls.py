"""The ``[tls]`` table of the configuration."""

import ssl
from typing import NoReturn

import msgspec

from sigwatch.errors import UsageError


class TlsConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The PEM files of the HTTP server: its certificate, followed by any intermediates, and its key."""

    certificate: str
    key: str


def check_tls(tls: TlsConfig) -> None:
    def refuse_password() -> NoReturn:
        raise UsageError(f"tls: the key {tls.key} is encrypted: decrypt it with `openssl pkey`")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tls.certificate, tls.key, refuse_password)
    except OSError as error:
        cause = "they are not a matching pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(
            f"tls: cannot use {tls.certificate} and {tls.key} ({cause}): "
            "give a certificate and its key, as PEM files that sigwatch may read"
        ) from None
