"""A flag that takes one value and is given two is refused, where click would let the last one win."""

from __future__ import annotations

from copy import copy

import click


def refuse_conflicts(command: click.Command, parent: click.Context, arguments: list[str]) -> None:
    """The same value may be given twice, as when a script adds a flag that its caller gave too."""
    context = click.Context(command, parent, command.name, resilient_parsing=True)
    if isinstance(command, click.Group):
        if arguments and (inner := command.get_command(context, arguments[0])):
            refuse_conflicts(inner, context, arguments[1:])
        return
    probe = copy(command)
    probe.params = [*map(copy, command.params)]
    single = [
        one for one in probe.params if isinstance(one, click.Option) and not (one.multiple or one.count)
    ]
    for option in single:
        option.multiple = True
    given, _, _ = probe.make_parser(context).parse_args(list(arguments))
    for option in single:
        if len(values := [*dict.fromkeys(given.get(option.name or "", ()))]) > 1:
            if option.secondary_opts:
                conflict = f"{option.opts[-1]} and {option.secondary_opts[-1]} are both given"
            else:
                conflict = f"{option.opts[-1]} takes one value, and is given {values[0]!r} and {values[1]!r}"
            raise click.UsageError(f"{conflict}. Drop one.", context)
