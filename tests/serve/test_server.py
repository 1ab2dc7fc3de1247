"""The server as a process: whom it answers, and how it ends."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

from benchmarks.serving import served
from sojourn._serve.worker import Worker


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with served(cwd=tmp_path_factory.mktemp("empty")) as process:
        yield urlsplit(process.address)


def ask(server, path, body=None, **headers):
    connection = HTTPConnection(server.hostname, server.port, timeout=60)
    try:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        connection.close()


def test_the_page_may_load_nothing_from_outside(server):
    status, _, headers = ask(server, server.path)
    policy = dict(each.split(maxsplit=1) for each in headers["Content-Security-Policy"].split(";"))
    assert (status, policy["default-src"], policy["script-src"]) == (200, "'none'", "'self'")


@pytest.mark.parametrize("path", ["/", "/model", "/wrong/model", "/%C3%A9/"])
def test_the_token_is_needed(server, path):
    assert ask(server, path)[0] == 403


@pytest.mark.parametrize(
    "headers",
    [{"Host": "site.invalid"}, {"Origin": "http://site.invalid"}, {"Origin": "null"}],
    ids=str,
)
def test_another_site_changes_nothing(server, headers):
    order = json.dumps({"action": "write", "text": "changed"})
    assert ask(server, f"{server.path}act", order, **headers)[0] == 403
    assert ask(server, f"{server.path}model")[1] == "stations:\nclasses:\n"


@pytest.mark.parametrize(
    "order",
    [
        "{",
        '{"action": "refresh"}',
        '{"action": "write"}',
        '{"action": "write", "text": 3}',
        '{"action": "set", "keys": ["stations"], "text": "3"}',
        '{"action": "set", "keys": ["stations", "gone", "servers"], "text": "3"}',
        '{"action": "example", "text": "../../setup"}',
        '{"action": "size"}',
    ],
)
def test_a_bad_request_gets_a_reason(server, order):
    status, body, _ = ask(server, f"{server.path}act", order)
    assert status == 400
    assert json.loads(body)["error"]


def test_a_large_upload_is_refused_unread(server):
    status, body, _ = ask(server, f"{server.path}upload", b"", **{"Content-Length": str(2**27)})
    assert (status, json.loads(body)["error"]) == (400, "this is past the limit of 64 MB")


def test_it_listens_on_loopback_and_ctrl_c_leaves_no_process(write):
    with served(write("stations: {a: {service: 1}}\nclasses: {c: {arrivals: 0.5}}")) as process:
        address, parent = urlsplit(process.address), psutil.Process(process.pid)
        connection = HTTPConnection(address.hostname, address.port, timeout=60)
        connection.request("GET", f"{address.path}events")
        events = connection.getresponse()
        while b"data-figure" not in events.readline():
            pass
        children = parent.children(recursive=True)
        listening = [each.laddr.ip for each in parent.net_connections() if each.status == "LISTEN"]
        process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (0, "")
        events.close()
        connection.close()
    assert children
    assert listening == ["127.0.0.1"]
    assert [each for each in children if each.is_running()] == []


def test_a_solver_ends_when_its_server_is_gone():
    code = "from sojourn._serve.jobs import main; main()"
    assert subprocess.run([sys.executable, "-c", code], input=b"", timeout=120).returncode == 0


def test_a_job_that_kills_its_process_is_given_up(tmp_path):
    async def run():
        worker, heard = Worker(str(tmp_path)), []
        worker.run(os._exit, (1,), heard.append)
        await worker.is_idle.wait()
        await worker.close()
        return heard

    (ended,) = asyncio.run(run())
    assert "died twice" in ended.failure


def test_what_keeps_it_from_starting(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = cli("serve", "--no-browser", "--port", port)
    assert (run.status, run.out) == (2, "")
    assert f"cannot listen on port {port}" in run.err
    assert "from 0 to 65535" in cli("serve", "--port", 70000).err
    assert "there is no such file" in cli("serve", "absent.yaml").err


def test_other_commands_do_not_load_the_server():
    code = "import sys, sojourn._cli.main; print({'starlette', 'uvicorn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
