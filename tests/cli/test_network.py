import logging

import pytest
import typer

from thinwire.cli.console import Throttle
from thinwire.cli.network import positive, security_from_options
from thinwire.transports.keys import write_key_pair


def test_a_flood_of_warnings_is_counted_rather_than_printed(capsys):
    throttle = Throttle(lines=2, period_s=10)
    records = [logging.makeLogRecord({"created": time_s}) for time_s in (100, 101, 102, 103, 111)]
    assert [throttle.filter(record) for record in records] == [True, True, False, False, True]
    assert capsys.readouterr().err == "warning: 2 more warnings were not shown\n"


@pytest.mark.parametrize("option", ["key", "allow", "server_key"])
def test_half_a_set_of_keys_is_refused(option, tmp_path):
    public, secret = write_key_pair(tmp_path / "a")
    given = {"key": secret, "allow": [public], "server_key": public}[option]
    with pytest.raises(typer.BadParameter, match="needs"):
        security_from_options(**{"key": None, option: given})


def test_a_password_comes_from_its_file_or_else_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("THINWIRE_PASSWORD", "one")
    (file := tmp_path / "password").write_text("two\n")
    assert security_from_options(None).password == "one"
    assert security_from_options(None, password_file=file).password == "two"


@pytest.mark.parametrize("seconds", [0, -1, float("nan")])
def test_a_time_must_be_positive(seconds):
    with pytest.raises(typer.BadParameter):
        positive(seconds)
