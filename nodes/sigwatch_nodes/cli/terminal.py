"""Putting other people's text on a terminal."""

import re
import sys

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out control characters, so that a name can neither break a line nor command the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def complain(message: str) -> None:
    """Tell the user of a failure, in one line on standard error."""
    print(f"sigwatch: {printable(message)}", file=sys.stderr)
