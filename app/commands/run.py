"""`fieldfree run`"""

from contextlib import suppress

from app.commands import options
from app.headless import run_to_end, summary, write_report
from app.loop import Runner
from app.terminal import progress_display, say
from recon.files import check_output


def command(
    config: options.Config = None,
    assignments: options.Set = None,
    frames: options.Frames = None,
    report: options.Report = None,
    replay: options.ReplayFile = None,
    system_matrix: options.SystemMatrix = None,
    method: options.Method = None,
    relative_lambda: options.Lambda = None,
    min_frequency: options.MinFrequency = None,
    max_frequency: options.MaxFrequency = None,
    snr: options.Snr = None,
    weighting: options.Weighting = None,
    nonnegative: options.Nonnegative = False,
) -> None:
    """Image without a window, until Ctrl-C or for N frames."""
    chosen = options.recon_overrides(
        system_matrix, method, relative_lambda, min_frequency, max_frequency, snr, weighting, nonnegative
    )
    request = options.Request(config, assignments, chosen)
    with request.opened(replay) as (settings, player):
        if report:
            check_output(report, request.inputs(settings, replay))
        if player:
            player.loops = frames is not None
        runner = Runner(settings, player)
        try:
            with runner, progress_display() as progress, suppress(KeyboardInterrupt):
                run_to_end(runner, frames, progress)
        finally:
            figures = runner.tally.report()
            if report:
                write_report(report, figures)
        say(summary(figures))
