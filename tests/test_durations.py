"""Every duration flag takes the same forms, and is printed as it would be typed."""

from datetime import date

import click
import pytest

from ocp_stream import run_backtest
from ocp_stream.cli.main import cli
from ocp_stream.errors import InputError
from ocp_stream.settings import duration, flag_duration
from ocp_stream.tables.delays import read_delay

DAY = 86_400
FORMS = {"250ms": 0.25, "1h30m": 5400, "2 Days": 2 * DAY, "1.5w": 10.5 * DAY, "1y": 366 * DAY}


def duration_options(command):
    context = click.Context(command)
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from duration_options(command.get_command(context, name))
    yield from (option for option in command.params if getattr(option, "metavar", "") == "DURATION")


def test_every_duration_flag_takes_the_forms_of_a_delay():
    options = list(duration_options(cli))
    assert {"--label-revisions", "--key-ttl"} <= {option.opts[0] for option in options}
    for text, seconds in FORMS.items():
        assert read_delay(text).is_duration
        assert {option.read([text], "flag") for option in options} == {seconds}


@pytest.mark.parametrize("months", [1, 2, 3, 6, 11, 12, 24, 60])
def test_months_are_as_long_as_the_longest_in_the_calendar(months):
    firsts = [date(2001 + n // 12, n % 12 + 1, 1) for n in range(48 + months)]
    longest = max((firsts[n + months] - firsts[n]).days for n in range(48))
    assert duration(f"{months}mo") == longest * DAY


@pytest.mark.parametrize("text", ["", "5", "3M", "1MS", "1.5mo", "-1d", "2 moons", "1d!", "99999y"])
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(InputError):
        duration(text)


@pytest.mark.parametrize("text", ["0", "100ms", "45s", "1h30m", "30d", "31d", "3mo", "1y", "2y"])
def test_a_duration_is_printed_as_it_was_typed(text):
    assert flag_duration(duration(text)) == text


def test_a_backtest_takes_revisions_for_a_year_and_prints_them_so():
    days = [date(2020 + n // 12, n % 12 + 1, 1) for n in range(40)]
    data = {"id": range(40), "time": days, "prediction": [0] * 40, "label": [1] * 40}
    found = run_backtest(data, id="id", time="time", label_revisions="1y", method="split")
    assert "--label-revisions 1y" in repr(found)
