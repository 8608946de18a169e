"""Tables that set a run beside the paper: its Table III, and its error bounds."""

from collections.abc import Sequence

from ....coordinator.results.analysis.bounds import Bounds
from ....coordinator.results.schema import (
    PointSummary,
)
from ..tables import POINT_TITLES, Table

# Link, quantity, constraint, and the printed values without and with errors.
_PRINTED = (
    (1, "interference_dbm", "<= -30", -38.402, -38.392),
    (2, "interference_dbm", "<= -30", -39.684, -39.679),
    (5, "interference_dbm", "<= -38", -38.132, -38.129),
    (6, "interference_dbm", "<= -38", -37.997, -37.995),
    (8, "interference_dbm", "<= -38", -38.002, -37.995),
    (3, "sinr_db", "0 to 10", 10.000, 10.040),
    (4, "sinr_db", "0 to 10", 10.000, 9.958),
    (7, "sinr_db", "0 to 20", -0.001, 0.012),
    (9, "sinr_db", "0 to 10", 10.000, 9.975),
    (10, "sinr_db", "0 to 20", 20.000, 19.989),
)
_PRINTED_UTILITY = (26.635, 26.627)

_MEANING_OF_CONSTANT = {
    "alpha": "step size",
    "beta": "forgetting factor of the weighted average",
    "r": "largest error in the gradient of the powers",
    "epsilon": "largest error in the gradient of the multipliers",
    "B_L": "largest gradient",
    "B_d": "largest distance from the optimum",
    "|x(0) - x*|": "first distance from the optimum",
    "|zeta(0)|": "size of the first multipliers",
    "B_zeta*": "bound on the optimal multipliers",
    "rho": "room for multipliers beyond that bound",
    "B_zeta": "bound on all multipliers",
}
# The paper's equations: (number, average, claim, key of the bound, key of the measured value).
_BOUNDS = (
    (24, "mean", "violation at most", "violation_bound", "violation"),
    (25, "mean", "f - f* at most", "objective_upper", "objective"),
    (26, "mean", "f - f* at least", "objective_lower", "objective"),
    (28, "weighted", "violation at most", "violation_bound", "violation"),
    (29, "weighted", "f - f* at most", "objective_upper", "objective"),
    (30, "weighted", "f - f* at least", "objective_lower", "objective"),
)


def table_three(without_errors: PointSummary, with_errors: PointSummary) -> Table:
    """The paper's Table III from two runs, each figure beside the printed one."""

    def cells(measured: Sequence[float], printed: Sequence[float]) -> list[str]:
        """Both arguments hold the value without errors, and then the one with errors."""
        return [f"{value:.3f}" for value in (measured[0], printed[0], measured[1], printed[1])]

    points = (without_errors, with_errors)
    utilities = [point.figure("utility") for point in points]
    rows = [["", "Sum utility", "", *cells(utilities, _PRINTED_UTILITY)]]
    for link, key, constraint, *printed in _PRINTED:
        measured = [point.figure(key)[link - 1] for point in points]
        quantity = "SINR dB" if key == "sinr_db" else "Interf. dBm"
        rows.append([str(link), quantity, constraint, *cells(measured, printed)])
    heading = ["Link", "Quantity", "Constraint", "No errors", "printed", "With errors", "printed"]
    note = (
        "With errors: the weighted average. "
        "The paper's random draws are unknown, so that column differs by chance."
    )
    return Table("Table III", heading, rows, text_columns=3, note=note)


def constants_table(bounds: Bounds) -> Table:
    """The constants in the bounds, and where each value came from."""
    rows = [
        [name, _MEANING_OF_CONSTANT[name], source, f"{value:.4g}"]
        for name, (value, source) in bounds.constants.items()
    ]
    return Table("Constants", ["Constant", "Meaning", "From", "Value"], rows, text_columns=3)


def bounds_table(bounds: Bounds) -> Table:
    """The six bounds beside the measured values, at the last slot."""
    final = {name: float(values[-1]) for name, values in bounds.series.items()}
    rows: list[list[str]] = []
    for equation, average, claim, bound_key, measured_key in _BOUNDS:
        cells = [f"{final[f'{average}_{key}']:.4g}" for key in (bound_key, measured_key)]
        rows.append([f"({equation})", POINT_TITLES[average], claim, *cells])

    ratios = [
        final[f"{average}_violation_bound"] / final[f"{average}_violation"]
        for average in ("mean", "weighted")
        if final[f"{average}_violation"]
    ]
    if ratios:
        looseness = f"at least {min(ratios):.2g} times the measured value"
    else:
        looseness = "positive, where none was measured"
    note = (
        f"The violation bounds are {looseness}. They show the form of the decay, and do not "
        "predict its size. Equations are numbered as in the paper. f is minus the sum utility, "
        "and f* its optimal value."
    )
    heading = ["Equation", "Average", f"At slot {bounds.slots[-1]:.0f}", "Bound", "Measured"]
    return Table("Bounds", heading, rows, text_columns=3, note=note)
