import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from monitor.cli.main import COMMANDS, main
from tests.support.h1n1 import WEEKS
from tests.support.site import watch

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "commands.md"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_is_in_the_manual(name):
    assert CliRunner().invoke(main, [name, "--help"]).exit_code == 0
    assert f"`{name} " in MANUAL.read_text() or f"`{name}`" in MANUAL.read_text()


def test_help_imports_neither_scipy_nor_the_web_stack():
    command = [sys.executable, "-X", "importtime", "-m", "monitor", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "monitor.cli.main" in imports
    assert not any(heavy in imports for heavy in ("scipy", "fastapi", "sqlalchemy"))


def test_init_overwrites_nothing(sqlite_site):
    before = sqlite_site.path.read_text()
    result = CliRunner().invoke(main, ["init", str(sqlite_site.folder)])
    assert (result.exit_code, sqlite_site.path.read_text()) == (2, before)


def test_reading_commands_work_before_the_first_run_and_create_nothing(sqlite_site):
    status = sqlite_site.json("status")
    assert [(w["watch"], w["standing"]) for w in status["watches"]] == [("h1n1", "no-data")]
    assert status["alerts"] == {"pending": 0, "delivered": 0, "failed": 0}
    assert sqlite_site.looks() == []
    assert "is valid" in sqlite_site.cli("check").stdout
    assert not list(sqlite_site.folder.glob("*.db*"))


def test_tables_are_the_default_and_users_text_cannot_drive_the_terminal(sqlite_site):
    sqlite_site.configure(watches={"[red]\x1b[2Jw": watch()})
    sqlite_site.drop("1.csv", WEEKS)
    sqlite_site.once()
    lines = sqlite_site.cli("looks").stdout.splitlines()
    assert lines[0] == r"[red]\x1b[2Jw: primary"
    row = dict(zip(lines[1].split(), lines[20].split(), strict=True))
    assert (row["cases"], row["statistic"], row["decision"]) == ("130", "0.2059", "signal")


def test_a_misspelt_watch_or_a_missing_config_is_bad_usage(sqlite_site):
    assert 'Did you mean "h1n1"?' in sqlite_site.cli("looks", "h1n2", status=2).stderr
    sqlite_site.path.unlink()
    assert "aemonitor.yaml: The file cannot be read" in sqlite_site.cli("check", status=2).stderr


def test_looks_as_of_a_day_are_what_was_known_then(site):
    for day, weeks in ("2024-03-01", WEEKS[:2]), ("2024-03-08", WEEKS[2:5]):
        site.clock.set(f"{day}T12:00")
        site.drop(f"{day}.csv", weeks)
        site.once()
    known = [len(site.looks("--as-of", day)) for day in ("2024-02-29", "2024-03-07", "2024-03-08")]
    assert known == [0, 2, 5]
