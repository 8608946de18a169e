"""The paper's Table III, from two runs and beside the printed figures."""

from ....coordinator.results.schema import PointSummary
from ..tables import Table

# Link, quantity, limit, and the printed values without and with errors.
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


def table_three(without: PointSummary, with_errors: PointSummary) -> Table:
    def figures(*values: float) -> list[str]:
        return [f"{value:.3f}" for value in values]

    rows = [
        [
            "",
            "Sum utility",
            "",
            *figures(
                without.figure("utility"),
                _PRINTED_UTILITY[0],
                with_errors.figure("utility"),
                _PRINTED_UTILITY[1],
            ),
        ]
    ]
    for link, key, limit, *printed in _PRINTED:
        own = [point.figure(key)[link - 1] for point in (without, with_errors)]
        quantity = "SINR dB" if key == "sinr_db" else "Interf. dBm"
        rows.append([str(link), quantity, limit, *figures(own[0], printed[0], own[1], printed[1])])
    heading = ["Link", "Quantity", "Limit", "No errors", "printed", "With errors", "printed"]
    note = "With errors: the weighted average. The paper's random draws are unknown, so that column differs by chance."
    return Table("Table III", heading, rows, 3, note)
