"""The inline engine: a run with no processes, which steps a `Simulation` into a trace."""

from .recorder import Recorder
from .simulation import Simulation


def record_run(simulation: Simulation, recorder: Recorder) -> None:
    """Step one trial for as long as the recorder says that the run goes on."""
    while True:
        table, monitor_prices = recorder.next_table()
        simulation.links.fill(table[:, None])
        if monitor_prices.size:
            monitor_prices[...] = simulation.monitor_prices()[0]
        goes_on = recorder.admit(table, simulation.slot, True, simulation.checkpoint)
        recorder.flush_if_due()
        if not goes_on:
            return
        simulation.step()
