"""The real Prometheus and Alertmanager, running the files in ``deploy`` on free ports."""

import re
import shutil
import ssl

import httpx

from support.services import DEADLINE_S, Service, free_port, program

NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # saves loading the certificates at every poll


def alertmanager(deploy, folder, receiver):
    """With the receivers' commented examples switched on."""
    text = (deploy / "alertmanager/alertmanager.yml").read_text()
    config, port = folder / "alertmanager.yml", free_port()
    text = re.sub(r"# (?=webhook_configs| +(- url|send_resolved))", "", text)
    config.write_text(text.replace("http://127.0.0.1:8080", receiver.url))
    command = [
        program("prometheus-alertmanager", "prometheus-alertmanager"),
        f"--config.file={config}",
        f"--storage.path={folder / 'alerts'}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    return Service(command, port, folder / "alertmanager.log")


def prometheus(deploy, folder, daemon_address, alertmanager_port):
    """With other ports, and scraping every second."""
    text = (deploy / "prometheus/prometheus.yml").read_text()
    text = text.replace("127.0.0.1:9750", daemon_address).replace(":9093", f":{alertmanager_port}")
    config, port = folder / "prometheus.yml", free_port()
    config.write_text(text.replace("interval: 5s", "interval: 1s"))
    shutil.copy(deploy / "prometheus/rules.yml", folder)
    command = [
        program("prometheus", "prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={folder / 'series'}",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    return Service(command, port, folder / "prometheus.log")


def ask(server, path, **parameters):
    url = f"http://127.0.0.1:{server.port}/api/v1/{path}"
    answer = httpx.get(url, params=parameters, trust_env=False, verify=NO_TLS, timeout=DEADLINE_S)
    if answer.status_code == httpx.codes.SERVICE_UNAVAILABLE:
        return None
    assert answer.is_success, answer.text
    return answer.json()["data"]


def values(server, query):
    series = (ask(server, "query", query=query) or {"result": []})["result"]
    return [float(each["value"][1]) for each in series if each["value"][1] != "NaN"]
