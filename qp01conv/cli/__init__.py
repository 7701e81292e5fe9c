"""The command line. Each command is a module of this package, imported only when it is used."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from qp01conv.errors import Error, UnsupportedError

COMMANDS = ("convert", "bound", "info", "solve", "postsolve", "verify", "batch", "generate")
INTERRUPTED = 130  # what a shell reports for a process ended by SIGINT
PIPE_CLOSED = 141  # and by SIGPIPE


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return import_module(f"{__name__}.{name}").command if name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            # Python flushes standard output again on exit, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(PIPE_CLOSED)
        except KeyboardInterrupt:
            _fail(ctx, "interrupted", INTERRUPTED)
        except MemoryError:
            _fail(ctx, "out of memory", UnsupportedError.exit_status)
        except Error as error:
            _fail(ctx, str(error), error.exit_status)
        except OSError as error:
            _fail(ctx, str(error), Error.exit_status)


def _fail(ctx: click.Context, message: str, status: int) -> None:
    click.echo(f"qp01conv: {message}", err=True)
    ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="qp01conv", message="%(package)s %(version)s")
def main() -> None:
    """Rewrite a 0-1 quadratic program as an equivalent convex MIQP that solves faster.

    A file named - is standard input or output. Summaries, progress and errors go to standard
    error.
    """
