"""Webhooks, and through them the backlog and retries that every output has."""

import json
import logging
import threading

import numpy as np
import pytest

from sigwatch.errors import UsageError
from sigwatch_nodes.outputs import courier
from support.disks import fill, small_disk
from support.services import Receiver, eventually, free_port


def hook(receiver, **settings):
    return {"type": "webhook", "url": receiver.url, **settings}


def ids(receiver):
    return [body["id"] for body in receiver.accepted]


def test_starts_and_ends_are_posted_in_order_each_with_a_key(publisher, receiver):
    p = publisher(hook(receiver, headers={"X-Site": "farm"}))
    assert (
        p.metric("delivered_total", "webhook") == p.metric("dropped_total", "webhook", reason="overflow") == 0
    )
    record = p.finish(p.start("<b>=1+1\n犬"))
    eventually(lambda: p.metric("delivered_total", "webhook") == 2)
    assert receiver.posts[0].body == json.loads(record.to_json())
    assert [
        (x.headers["Idempotency-Key"], x.headers["Content-Type"], x.headers["X-Site"]) for x in receiver.posts
    ] == [
        (f"{record.id}-started", "application/json", "farm"),
        (f"{record.id}-finished", "application/json", "farm"),
    ]


def test_filters(publisher, receiver):
    p = publisher(hook(receiver, sources=["porch"], labels=["dog"], states=["finished"]))
    *_, wanted = [
        p.finish(p.start(*each)) for each in [("crying_baby", "porch"), ("dog", "roof"), ("dog", "porch")]
    ]
    p.outputs.close()
    assert [(body["id"], body["state"]) for body in receiver.accepted] == [(wanted.id, "finished")]


def test_failures_are_retried_with_the_same_key_after_growing_waits_and_logged_once(
    publisher, receiver, caplog
):
    receiver.answers = [500, 429, 401, 404, 302, 503]
    p = publisher(hook(receiver))
    record = p.start()
    eventually(lambda: p.metric("delivered_total", "webhook") and p.metric("up", "webhook"))
    assert {(post.path, post.headers["Idempotency-Key"]) for post in receiver.posts} == {
        ("/", f"{record.id}-started")
    }
    assert np.all(np.diff([post.time_s for post in receiver.posts]) >= [0.02, 0.04, 0.08, 0.16, 0.16, 0.16])
    assert p.metric("failures_total", "webhook") == 6
    assert caplog.messages == ["output webhook is failing: it answered 500 Internal Server Error"]


def test_the_wait_between_retries_is_capped(publisher, receiver, monkeypatch):
    monkeypatch.setattr(courier, "MAX_BACKOFF_S", 0.02)
    receiver.answers = [500] * 20  # six hours, if the waits kept doubling
    publisher(hook(receiver)).start()
    eventually(lambda: receiver.accepted)


def test_a_rejected_message_does_not_hold_up_the_next(publisher, receiver):
    receiver.answers = [422]
    p = publisher(hook(receiver))
    _, second = p.start(), p.start()
    assert eventually(lambda: ids(receiver)) == [second.id]
    assert p.metric("dropped_total", "webhook", reason="rejected") == 1


def test_a_blocked_output_holds_up_neither_the_publisher_nor_another_output(publisher, receiver):
    with Receiver() as blocked:
        blocked.answering.clear()
        p = publisher(hook(blocked, name="blocked", timeout_s=300, max_backlog=5), hook(receiver))
        sent = [p.start().id]
        eventually(lambda: blocked.posts)
        sent += [p.start().id for _ in range(19)]
        eventually(lambda: ids(receiver) == sent)
        assert (len(blocked.posts), p.metric("backlog_messages", "blocked")) == (1, 5)
        assert p.metric("dropped_total", "blocked", reason="overflow") == 15
        blocked.answering.set()
        eventually(lambda: ids(blocked) == sent[:1] + sent[-5:])


def test_an_answer_that_never_comes_times_out(publisher, receiver, caplog):
    receiver.answering.clear()
    p = publisher(hook(receiver, timeout_s=0.05))
    p.start()
    eventually(lambda: p.metric("failures_total", "webhook") >= 2)
    assert p.metric("up", "webhook") == 0
    assert "no answer within timeout_s" in caplog.text


def test_old_messages_expire(publisher, receiver):
    receiver.status = 503
    p = publisher(hook(receiver, max_age_s=0.05))
    p.start()
    eventually(lambda: p.metric("dropped_total", "webhook", reason="expired") == 1)
    eventually(lambda: p.metric("backlog_messages", "webhook") == 0)


def test_the_backlog_survives_a_crash_and_what_was_delivered_is_not_repeated(publisher, receiver):
    with Receiver() as before:
        crashed = publisher(hook(before, timeout_s=300))
        crashed.start()
        eventually(lambda: crashed.metric("delivered_total", "webhook"))
        before.answering.clear()
        waiting = [crashed.start().id for _ in range(3)]
        restarted = publisher(hook(receiver))
        waiting.append(restarted.start().id)
        eventually(lambda: len(receiver.posts) == 4)
        assert ids(receiver) == waiting


def test_a_reload_keeps_the_backlog_and_ends_the_backoff(publisher, receiver, monkeypatch):
    monkeypatch.setattr(courier, "FIRST_BACKOFF_S", 3600)
    p = publisher({"type": "webhook", "url": f"http://127.0.0.1:{free_port()}"})
    sent = [p.start().id for _ in range(3)]
    eventually(lambda: p.metric("failures_total", "webhook"))
    p.configure(hook(receiver))
    eventually(lambda: ids(receiver) == sent)


def test_a_removed_output_leaves_no_thread_or_metric_and_resumes_if_put_back(publisher, receiver):
    receiver.status = 503
    p = publisher(hook(receiver, name="gone"))
    record = p.start()
    p.configure()
    eventually(lambda: "output gone" not in [thread.name for thread in threading.enumerate()])
    assert [sample for metric in p.registry.collect() for sample in metric.samples] == []
    receiver.status = 200
    p.configure(hook(receiver, name="gone"))
    assert eventually(lambda: ids(receiver)) == [record.id]


def test_a_bad_reload_changes_nothing_and_a_good_one_reads_secrets_again(publisher, receiver, tmp_path):
    token = tmp_path / "token"
    token.write_text("Bearer old\n")
    table = hook(receiver, headers={"Authorization": {"file": str(token)}})
    p = publisher(table)
    token.unlink()
    with pytest.raises(UsageError):
        p.configure(hook(receiver, name="other"), table)
    p.start()
    eventually(lambda: p.metric("delivered_total", "webhook"))
    token.write_text("Bearer new\r\n")
    p.configure(table)
    p.start()
    p.outputs.close()
    assert [post.headers["Authorization"] for post in receiver.posts] == ["Bearer old", "Bearer new"]


def test_on_a_full_disk_delivery_goes_on_and_an_unreadable_backlog_is_not_lost(
    publisher, receiver, tmp_path, caplog
):
    with small_disk(tmp_path / "disk") as disk:
        receiver.status = 503
        before = publisher(hook(receiver), state=disk)
        early = before.start()
        before.outputs.close()
        assert "1 undelivered messages wait for the next start" in caplog.text
        filler, receiver.status = fill(disk), 200
        after = publisher(hook(receiver), state=disk)
        late = after.start()
        assert eventually(lambda: ids(receiver)) == [late.id]
        filler.unlink()
        eventually(lambda: ids(receiver) == [late.id, early.id])


def test_secrets_reach_the_receiver_and_no_log_metric_or_file(
    publisher, receiver, tmp_path, caplog, monkeypatch
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("URL", receiver.url.replace("//", "//me:hush1@") + "/hush2?key=hush3")
    monkeypatch.setenv("TOKEN", "hush4")
    receiver.answers = [403]
    p = publisher(
        {"type": "webhook", "url": {"env": "URL"}, "headers": {"X-Token": {"env": "TOKEN"}}},
        {"type": "webhook", "name": "closed", "url": f"http://127.0.0.1:{free_port()}/hush5"},
    )
    p.start()
    eventually(lambda: receiver.accepted and "Connection refused" in caplog.text)
    assert (receiver.posts[-1].path, receiver.posts[-1].headers["X-Token"]) == ("/hush2?key=hush3", "hush4")
    assert "403 Forbidden" in caplog.text
    assert "hush" not in caplog.text + str(list(p.registry.collect()))
    assert not any(b"hush" in path.read_bytes() for path in tmp_path.iterdir())


def test_https_needs_a_trusted_certificate(publisher, certificate, caplog):
    with Receiver(certificate) as secure:
        p = publisher(hook(secure))
        p.start()
        eventually(lambda: "certificate is not trusted" in caplog.text)
        assert not secure.posts
        p.configure(hook(secure, ca_file=certificate[0]))
        eventually(lambda: secure.accepted)
