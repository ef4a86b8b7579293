"""The service as a real process: signals, a second process, systemd and a full disk."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import h1n1
from tests.support.http import HttpServer, Reply
from tests.support.receivers import alarming, webhook
from tests.support.site import eventually, push, watch


def reload_failed(client):
    return "aemonitor_config_reload_failed 1.0" in client.get("/metrics").text


def test_sighup_adopts_a_good_config_and_keeps_the_old_one_over_a_bad_one(site):
    with site.spawn() as process:
        client = process.client
        site.path.write_text("feeds: [unclosed")
        process.send_signal(signal.SIGHUP)
        eventually(lambda: reload_failed(client))
        assert push(client, alarming()).status_code == 200
        eventually(lambda: client.get("/api/signals").json())

        secret = site.folder / "token"
        secret.write_text("a-rotated-token\n")
        site.configure(
            feeds=site.settings["feeds"] | {"clinics": {"type": "push", "token": "${file:token}"}},
            watches={"h1n1": watch(), "added": watch(product="B")},
        )
        process.send_signal(signal.SIGHUP)
        eventually(lambda: not reload_failed(client))
        assert push(client, []).status_code == 401
        assert push(client, alarming("B"), Authorization="Bearer a-rotated-token").is_success
        site.drop("week-2.csv", h1n1.WEEKS[1:2])
        eventually(lambda: len(site.looks()) == 3)
    assert [one.type for one in site.deliveries()] == ["config.rejected", *["signal.raised"] * 2]
    assert "aemonitor.yaml, line" in site.alerts("config.rejected")[0]["reason"]


def test_sigterm_ends_it_cleanly_and_systemd_is_told_each_step(sqlite_site, monkeypatch):
    site = sqlite_site
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(90)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        with site.spawn(wait=False) as process:
            for state in b"READY=1", b"WATCHDOG=1":
                eventually(lambda state=state: systemd.recv(100) == state)
            assert push(process.client, h1n1.WEEKS).status_code == 200
            process.terminate()
            eventually(lambda: systemd.recv(100) == b"STOPPING=1")
            assert process.wait(90) == 0
    assert "service stopped" in [json.loads(line)["event"] for line in site.log().splitlines()]
    site.once()
    assert len(site.looks()) == 24


def test_a_second_process_is_refused_and_a_kill_cuts_off_no_alert_for_good(sqlite_site):
    site = sqlite_site
    with HttpServer(Reply(hang=True)) as hook:
        site.configure(notifiers={"hook": webhook(hook, timeout="100s")})
        with site.spawn() as process:
            push(process.client, h1n1.WEEKS)
            hook.wait_for(1, timeout=90)
            assert "already running" in site.cli("run", "--once", status=1).stderr
            assert site.json("status")["alerts"]["pending"] == 1
            assert site.json("verify")["looks"] == len(site.looks()) == 24
        site.cli("run", "--once")
    first, second = hook.requests
    assert first.headers["webhook-id"] == second.headers["webhook-id"]


@pytest.fixture
def small_disk(tmp_path):
    """A folder on a file system of 4 MB, where we may mount one."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0
    yield folder if mounted else None
    if mounted:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs tmpfs or prlimit")
@pytest.mark.parametrize("means", ["tmpfs", "file size limit"])
def test_a_full_disk_acknowledges_nothing_fails_health_and_heals(sqlite_site, small_disk, means):
    site = sqlite_site
    if means == "tmpfs":
        if small_disk is None:
            pytest.skip("a tmpfs cannot be mounted")
        site.configure(database=f"sqlite:///{small_disk}/aemonitor.db")

    def set_full(full):
        if means != "tmpfs":
            limit = 1 if full else resource.RLIM_INFINITY
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        elif full:
            with (small_disk / "ballast").open("ab", buffering=0) as ballast:
                while os.statvfs(small_disk).f_bavail:
                    ballast.write(bytes(4096))
        else:
            (small_disk / "ballast").unlink()

    site.configure(feeds=site.settings["feeds"] | {"weekly": {"type": "files", "path": "inbox/*"}})
    with site.spawn() as process:
        client = process.client
        assert push(client, h1n1.WEEKS[:10]).status_code == 200
        eventually(lambda: len(site.looks()) == 10 and site.json("status")["feeds"][0]["last_poll"])
        set_full(True)
        assert push(client, h1n1.WEEKS[10:]).status_code == 503
        eventually(lambda: set_full(True) or client.get("/healthz").status_code == 503)
        if means == "tmpfs":
            site.cli("backup", small_disk / "backup.db", status=1)
            assert not [*small_disk.glob(".*"), *small_disk.glob("backup*")]
            site.cli("backup", site.folder / "elsewhere.db")
        set_full(False)
        assert push(client, h1n1.WEEKS[10:]).json()["new"] == 14
        eventually(lambda: client.get("/healthz").is_success and site.alerts("signal.raised"))
    assert site.json("verify")["looks"] == 24


def test_the_config_of_the_compose_file_is_valid_where_the_image_listens(sqlite_site, monkeypatch):
    monkeypatch.setenv("AEMONITOR_HTTP__LISTEN", "0.0.0.0:8642")
    for name in "READ_TOKEN", "CLINICS_TOKEN":
        monkeypatch.setenv(name, name.lower())
    config = Path(__file__).parents[2] / "deploy" / "config" / "aemonitor.yaml"
    sqlite_site.path.write_text(config.read_text())
    sqlite_site.cli("check")
