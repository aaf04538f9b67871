"""Posting each event to a URL."""

import logging
import ssl
from collections.abc import Mapping
from http import HTTPStatus

import httpx

from sigwatch_nodes.outputs.backlog import Message
from sigwatch_nodes.outputs.config import Access, WebhookConfig
from sigwatch_nodes.outputs.sink import DeliveryError, RejectedError, SourceInfo, explain

REJECTIONS = {
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.CONFLICT,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
}
"""Answers that fault the message. Any other may be cured, by time or by a corrected URL or token."""


class WebhookSink:
    def __init__(self, config: WebhookConfig, access: Access) -> None:
        # These log each request's URL and headers, which is where tokens are.
        for library in ("httpx", "httpcore"):
            logging.getLogger(library).setLevel(logging.WARNING)
        self._config, self._access = config, access
        self._client: httpx.Client | None = None

    def maintain(self, sources: Mapping[str, SourceInfo]) -> None:
        """Nothing is kept open between events."""

    def deliver(self, message: Message) -> None:
        headers = httpx.Headers({"Content-Type": "application/json", "User-Agent": "sigwatch"})
        headers.update({**self._access.headers, "Idempotency-Key": message.key})
        if self._client is None:
            trust = ssl.create_default_context(cafile=self._config.ca_file)
            self._client = httpx.Client(timeout=self._config.timeout_s, verify=trust)
        try:
            # Streamed so that the answer's body, which may be endless, is never read.
            with self._client.stream(
                "POST", self._access.url, content=message.body, headers=headers
            ) as answer:
                status = answer.status_code
        except httpx.HTTPError as error:
            raise DeliveryError(explain(error)) from None
        if not httpx.codes.is_success(status):
            failure = RejectedError if status in REJECTIONS else DeliveryError
            raise failure(f"it answered {status} {httpx.codes.get_reason_phrase(status)}")

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
