"""Groups of options reach a command as typed objects."""

from dataclasses import dataclass
from typing import Annotated

import click
import pytest
from click.testing import CliRunner

from stream_app.cli.option_groups import option_groups

_zone = click.option("--zone", default="UTC")


@dataclass(frozen=True)
class Input:
    user: Annotated[str | None, click.option("--user")]
    zone: Annotated[str, _zone]


@dataclass(frozen=True)
class Output:
    zone: Annotated[str, _zone]
    width: Annotated[int, click.option("--width", default=80)]


@click.command()
@click.option("--first", is_flag=True)
@option_groups(source=Input, target=Output)
@click.option("--last", is_flag=True)
def command(first, source, target, last):
    return first, source, target, last


def test_each_group_gets_its_values_and_other_options_pass_through():
    result = CliRunner().invoke(command, ["--zone", "Asia/Tokyo", "--width", "40", "--last"], standalone_mode=False)

    assert result.return_value == (False, Input(None, "Asia/Tokyo"), Output("Asia/Tokyo", 40), True)


def test_options_keep_their_order_and_a_shared_one_appears_once():
    assert [option.name for option in command.params] == ["first", "user", "zone", "width", "last"]


def test_two_different_options_cannot_share_a_name():
    @dataclass(frozen=True)
    class Other:
        zone: Annotated[int, click.option("--zone", type=int)]

    with pytest.raises(TypeError, match="zone"):
        option_groups(source=Input, other=Other)
