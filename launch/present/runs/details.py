"""The sentences under a run's tables: its faults, its traffic and how it tracked the optimum."""

from ....coordinator.results.metrics.run_metrics import RUN_METRICS
from ....coordinator.results.schema import (
    GradientErrors,
    OnAir,
    Period,
    Settling,
    Summary,
    Tracking,
)
from ..tables import format_number

_MAX_LINES_OF_A_KIND = 20
# Gradients are of the order of the links' weights, so an error this large is no figure to quote.
_RUNAWAY_ERROR = 1e6


def _fault_lines(summary: Summary) -> list[str]:
    lines = [
        f"Fault {number} ({fault.kind} on {fault.on}) acted {fault.count:,} times."
        for number, fault in enumerate(summary.faults, start=1)
        if fault.count is not None
    ]
    counts = [
        f"{count:,} {name.replace('_', ' ')}" for name, count in summary.receiver.items() if count
    ]
    if counts:
        lines.append(f"At the receivers: {', '.join(counts)}.")
    return lines


def _gradient_error_lines(errors: GradientErrors) -> list[str]:
    if errors.r is None or errors.epsilon is None or max(errors.r, errors.epsilon) > _RUNAWAY_ERROR:
        return ["Links acted on values far from the true ones, so the gradient errors blew up."]
    if not (errors.r or errors.epsilon):
        return []
    return [
        f"Realised gradient errors: r = {errors.r:.3g} for the powers, "
        f"epsilon = {errors.epsilon:.3g} for the multipliers."
    ]


def _transmission_lines(transmitted: OnAir) -> list[str]:
    """The radios that were off, and the metrics that follow the transmitted powers over time."""
    lines = [
        f"Link {radio.link}'s radio was off in {radio.share_of_slots:.1%} of slots."
        for radio in transmitted.radios_off[:_MAX_LINES_OF_A_KIND]
    ]
    for key, metric in RUN_METRICS.items():
        if metric.in_runs and not metric.needs_optimum:
            value = transmitted.figure(metric.summary_key or key)
            lines.append(f"{metric.title}: {format_number(value, metric.form)}.")
    return lines


def _plateau_text(period: Period) -> str:
    if period.slots_to_settle is None:
        outcome = "did not plateau"
    else:
        outcome = f"plateaued in {period.slots_to_settle} slots"
    reference = "optimum" if period.reference and period.reference.certified else "best known"
    return f"{outcome}; the gap to the {reference} ended at {format_number(period.gap_db)} dB"


def _period_lines(periods: list[Period], settling: Settling) -> list[str]:
    """How the run did in each period between two changes of the network."""
    lines: list[str] = []
    for period in periods[:_MAX_LINES_OF_A_KIND]:
        if period.feasible is None:
            text = "no optimum was found"
        elif period.feasible and settling == "rest":
            text = _plateau_text(period)
        elif period.slots_to_settle is not None:
            text = (
                f"reached the optimal objective in {period.slots_to_settle} slots; "
                f"SINRs ended within {format_number(period.sinr_distance_db)} dB of the optimum's"
            )
        elif len(periods) == 1:
            # The run's verdict says as much.
            continue
        elif period.feasible:
            text = "did not stay at the optimum"
        else:
            text = "infeasible"
        lines.append(f"From slot {period.slot}: {text}.")
    return lines


def _moving_optimum_lines(tracking: Tracking) -> list[str]:
    """The optimality gap in a network that changes in every slot."""
    if tracking.samples is None:
        return []
    counts = f"{len(tracking.samples.slot)} samples, {tracking.infeasible_samples} infeasible"
    if tracking.undecided_samples:
        counts += f", {tracking.undecided_samples} undecided"
    if tracking.best_known_samples:
        counts += f", {tracking.best_known_samples} against the best known"
    mean = format_number(tracking.mean_gap_db)
    worst = format_number(tracking.worst_gap_db)
    return [f"Gap to the moving optimum: mean {mean} dB, worst {worst} dB ({counts})."]


def _traffic_lines(summary: Summary) -> list[str]:
    messages = summary.messages
    if not messages.sent:
        return []
    text = f"{messages.sent:,} messages, {messages.bytes:,} bytes"
    dropped = sum(messages.dropped.values())
    if dropped:
        text += f", {dropped:,} dropped"
    return [f"{text}."]


def detail_lines(summary: Summary) -> list[str]:
    """All the sentences for one run."""
    tracking = summary.tracking or Tracking()
    lines = _fault_lines(summary)
    lines += _gradient_error_lines(summary.gradient_errors)
    lines += _transmission_lines(summary.on_air)
    lines += _period_lines(tracking.periods, summary.settling)
    lines += _moving_optimum_lines(tracking)
    cost_db = tracking.mean_protection_cost_db
    if cost_db is not None and summary.on_air.receivers:
        lines.append(f"Cost of protection, over the same samples: {cost_db:.2f} dB.")
    return lines + _traffic_lines(summary)
