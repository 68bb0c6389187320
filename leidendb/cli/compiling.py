"""The command that compiles the engine ahead of its first use."""

from __future__ import annotations

import click


@click.command("compile")
@click.option("--threads", type=int, metavar="N", help="Cores to use. Default: every core, up to two.")
def compile_kernels(threads: int | None) -> None:
    """Compile the engine for this machine, as the first ingest otherwise would.

    It covers every method and setting. Run it when you build an image.
    """
    from leidendb.timeline.compilation import compile

    count = compile(threads)
    click.echo(f"Compiled {count:,} functions." if count else "The engine was compiled already.")
