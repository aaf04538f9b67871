"""The page, its API, ``/metrics`` and ``/healthz``."""
