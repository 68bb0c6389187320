"""The command line. It only parses and prints; `leidendb.api` does the work."""

from __future__ import annotations

import logging
import pkgutil
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

from leidendb._version import __version__
from leidendb.cli.repeated_flags import refuse_conflicts
from leidendb.cli.startup import prepare_process
from leidendb.errors import LeidenDBError
from leidendb.export.query_results import escape_what_stdout_lacks, printable, printable_lines
from leidendb.progress import logger


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(text, sys.stderr)  # above any progress bar
            sys.stderr.flush()
        else:
            click.echo(text, err=True)


class _Commands(click.Group):
    def main(self, args: Any = None, *rest: Any, **named: Any) -> Any:
        if args is None:  # the process is the command's own
            prepare_process(sys.argv[1:])
        return super().main(args, *rest, **named)

    def resolve_command(self, context: click.Context, arguments: list[str]) -> Any:
        name, command, rest = super().resolve_command(context, arguments)
        if command and not context.resilient_parsing:
            refuse_conflicts(command, context, rest)
        return name, command, rest

    def invoke(self, context: click.Context) -> Any:
        escape_what_stdout_lacks()
        handler, level = _Messages(), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            return super().invoke(context)
        except LeidenDBError as error:
            raise click.ClickException(printable_lines(str(error))) from error
        except BrokenPipeError:
            raise  # click ends quietly, as a command piped into `head` should
        except OSError as error:
            raise click.ClickException(printable(str(error))) from error
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="leidendb")
def main() -> None:
    """Follow the communities of a changing graph, and query their history in SQL."""


def _diagnosed(command: Any) -> Callable[..., Any]:
    """Whatever a command fails with, a damaged store is named as the cause."""

    def run(**arguments: Any) -> Any:
        try:
            return command(**arguments)
        except Exception:
            if "path" not in arguments or "leidendb.store.reading" not in sys.modules:
                raise
            from leidendb.store import damage, reading

            with damage.diagnosed(reading.locate(arguments["path"])):
                raise

    return run


def _add_commands() -> None:
    modules = (import_module(one.name) for one in pkgutil.iter_modules(__path__, f"{__name__}."))
    commands = [one for module in modules for one in vars(module).values() if isinstance(one, click.Command)]
    nested = {one for group in commands if isinstance(group, click.Group) for one in group.commands.values()}
    for command in commands:
        command.callback = _diagnosed(command.callback)
        if command not in nested:
            main.add_command(command)


_add_commands()
