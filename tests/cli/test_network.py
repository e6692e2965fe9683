import logging

import pytest
import typer

from thinwire.cli.console import Throttle
from thinwire.cli.network import positive, security_from_options


def test_a_flood_of_warnings_is_counted_rather_than_printed(capsys):
    throttle = Throttle(lines=2, period_s=10)
    records = [logging.makeLogRecord({"created": time_s}) for time_s in (100, 101, 102, 103, 111)]
    assert [throttle.filter(record) for record in records] == [True, True, False, False, True]
    assert capsys.readouterr().err == "warning: 2 more warnings were not shown\n"


@pytest.mark.parametrize("given", [{"key": "a"}, {"allow": ["a"]}, {"server_key": "a"}])
def test_half_a_set_of_keys_is_refused(given):
    with pytest.raises(typer.BadParameter, match="needs"):
        security_from_options(**{"key": None, **given})


@pytest.mark.parametrize("seconds", [0, -1, float("nan")])
def test_a_time_must_be_positive(seconds):
    with pytest.raises(typer.BadParameter):
        positive(seconds)
