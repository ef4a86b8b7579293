"""The commands that need no store, in a process that lacks what only Unix has."""

import subprocess
import sys

WITHOUT_UNIX = """
import os, signal, sys
import subprocess, tempfile  # these choose by platform, and are not ours to test

for module in "fcntl", "resource", "pwd", "grp", "termios", "tty", "pty", "syslog":
    sys.modules[module] = None
for name in "fork", "nice", "getuid", "geteuid", "getpgid", "killpg", "setsid", "sched_getaffinity":
    vars(os).pop(name, None)
for name in "SIGHUP", "SIGKILL", "SIGALRM", "SIGUSR1", "SIGPIPE", "alarm", "setitimer":
    delattr(signal, name)

from monitor.cli.main import main

config, data = "aemonitor.yaml", "inbox/h1n1.csv"
for line in (
    ["init"],
    ["check", config],
    ["plan", "maxsprt", "--design", "expected", "--horizon", "5", "--rr", "2"],
    ["inspect", config, data],
    ["replay", config, data],
):
    assert not main(line, standalone_mode=False), line
"""


def test_check_plan_inspect_and_replay_need_nothing_that_only_unix_has(tmp_path):
    command = [sys.executable, "-c", WITHOUT_UNIX]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    for said in "is valid", "critical value", "Count rows for the feed", "signal":
        assert said in done.stdout
