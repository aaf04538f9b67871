"""Telling other systems of events: MQTT and webhooks, each behind a backlog of its own."""
