"""A flag that is given twice."""

import click
import pytest

from leidendb.cli import main
from tests.commands import run
from tests.reader.helpers import T


def single_flags(group=main, path=()):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from single_flags(command, (*path, name))
        for option in command.params:
            if isinstance(option, click.Option) and not option.multiple:
                yield (*path, name), option


def test_no_command_lets_the_last_value_win():
    flags = [*single_flags()]
    assert len(flags) > 100
    for command, option in flags:
        name = option.opts[-1]
        if option.secondary_opts:
            assert "are both given" in run(*command, name, option.secondary_opts[-1], exit_code=2).stderr
        elif not option.is_flag:
            stderr = run(*command, option.opts[0], "1", f"{name}=2", exit_code=2).stderr
            assert f"{name} takes one value, and is given '1' and '2'" in stderr


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "flags", ["--src a", "--dst b", "--dst-prefix=p", "--header", "--dry-run", "--threads 1"]
)
def test_the_same_value_may_be_given_twice(write, tmp_path, flags):
    path = write(f"a,b,time\n1,2,{T}\n")
    assert (
        "1 row would be added" in run("ingest", tmp_path / "s", path, "--dry-run", *flags.split() * 2).stdout
    )
