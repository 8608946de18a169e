"""The command line. Commands import what they need when they run, so that `--help` is instant."""

import atexit
import gc
import os
import signal
import sys
from typing import Any

import click

from ...nodes import VERSION
from ...nodes.base.errors import SinrlabError
from ...nodes.system.signals import hang_ups
from ...nodes.system.streams import guard_streams
from . import analysis, catalogues, live, machines, options, runs, scenarios
from .display import print_lines, say
from .studies.commands import compare, sweep
from .wrapping import WIDTH, cut_to, wrapped

_INTERRUPTED_STATUS = 130
_MOST_ERROR_LINES = 15
_COMMANDS_IN_HELP_ORDER = (
    runs.run,
    runs.resume,
    live.watch,
    live.inject,
    scenarios.solve,
    scenarios.check,
    scenarios.new,
    scenarios.examples,
    catalogues.faults,
    catalogues.methods,
    sweep,
    compare,
    runs.reproduce,
    analysis.details,
    analysis.report,
    analysis.export,
    analysis.bounds,
    runs.coordinator,
    machines.node,
    machines.keygen,
)


def _print_error(context: click.Context, error: object) -> None:
    """Print the error. A command that has `--details` shortens a long one without that flag."""
    lines = wrapped(f"Error: {error}")
    if context.meta.get(options.WANTS_DETAILS) is False:
        lines = cut_to(lines, _MOST_ERROR_LINES)
    print_lines(lines, err=True)


class _Commands(click.Group):
    """The group of all commands. It turns expected errors into a message and an exit status."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        guard_streams()
        # Imports and figures make many objects that last. Looking through them for garbage
        # would take a tenth of a command's time.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        return super().main(*arguments, **keywords)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[options.COMMAND_LINE] = ["sinrlab", *args]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            # Click prints "Error: " and the message, and would not wrap it.
            lines = wrapped(f"Error: {error.format_message()}")
            raise click.UsageError("\n".join(lines).removeprefix("Error: "), error.ctx) from None
        except SinrlabError as error:
            _print_error(ctx, error)
            sys.exit(error.exit_status)
        except BrokenPipeError:
            # Click ends quietly on this, as a command before `| head` should.
            raise
        except (OSError, MemoryError) as error:
            _print_error(ctx, str(error) or "out of memory")
            sys.exit(1)
        except KeyboardInterrupt as interrupt:
            say(f"Interrupted. {interrupt}", err=True)
            sys.exit(_INTERRUPTED_STATUS)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order in which they were given; Click would sort them."""
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=_COMMANDS_IN_HELP_ORDER,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": WIDTH},
)
@click.version_option(VERSION, prog_name="sinrlab")
def main() -> None:
    """Distributed wireless power control on real processes, with fault injection.

    Start with: sinrlab run paper-errors. A SCENARIO is a TOML file, a run folder or a built-in
    example.

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 diverged, 1 any other failure,
    130 interrupted.
    """
    # These end a command in the same orderly way as Ctrl-C.
    for signal_number in (signal.SIGTERM, *hang_ups()):
        signal.signal(signal_number, signal.default_int_handler)
    # BLAS threads spin between calls, and would take the cores that the links need.
    if click.get_current_context().invoked_subcommand not in ("solve", "check"):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
