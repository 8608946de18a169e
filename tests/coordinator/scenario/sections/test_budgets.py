"""One budget for several links, against SciPy's solvers on the problem as it is written."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from support import cli, cli_json, cluster, inline, same_iterates, write

import sinrlab.launch as sinrlab

PATHS = np.array([[0.9, 0.02], [0.3, 0.04], [0.02, 0.7], [0.05, 0.2], [0.01, 0.5]])
STATION = np.array([0, 0, 1, 1, 1])
BUDGETS, WEIGHTS, NOISE = np.array([1.0, 0.5]), np.array([1.0, 2.0, 1.0, 0.5, 3.0]), 0.1
MEMBERS = 1.0 * (np.arange(2)[:, None] == STATION)


def downlink(paths=PATHS, **defaults):
    return {
        "channels": len(paths) if paths.ndim == 3 else 1,
        "channel": {
            "gains": paths.tolist(),
            "rows": "receiver",
            "serving": (STATION + 1).tolist(),
            "station_p_max": [f"{budget} mW" for budget in BUDGETS],
        },
        "defaults": {"noise": f"{NOISE} mW"} | defaults,
        "links": [{"weight": weight} for weight in WEIGHTS.tolist()],
    }


def sinr(power, paths=PATHS):
    signal = paths[range(5), STATION] * power
    return signal / (paths @ MEMBERS @ power - signal + NOISE)


def best_powers(*channels):
    def loss(y):
        return -sum(
            WEIGHTS @ np.log(sinr(power, paths))
            for power, paths in zip(np.exp(y).reshape(-1, 5), channels, strict=True)
        )

    room = {
        "type": "ineq",
        "fun": lambda y: BUDGETS - MEMBERS @ np.exp(y).reshape(-1, 5).sum(axis=0),
    }
    found = minimize(
        loss, np.full(5 * len(channels), -3.0), constraints=room, method="SLSQP", tol=1e-12
    )
    return np.exp(found.x).reshape(-1, 5).T.squeeze()


def least_powers(floor):
    heard, direct = PATHS @ MEMBERS, np.diag(PATHS[range(5), STATION])
    rows = np.vstack([floor * (heard - direct) - direct, MEMBERS])
    return linprog(np.ones(5), rows, [*[-floor * NOISE] * 5, *BUDGETS]).x


def highest_floor():
    low, high = 0.01, 1.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if least_powers(middle) is None else (middle, high)
    return low


def milliwatts(point):
    return 10 ** (point.power_dbm / 10)


def test_the_best_utility_spends_each_budget():
    power = milliwatts(sinrlab.solve(downlink()).optimum)
    assert power == pytest.approx(best_powers(PATHS), rel=1e-3)
    assert MEMBERS @ power == pytest.approx(BUDGETS, rel=1e-5)


def test_a_budget_covers_all_channels():
    paths = np.array([PATHS, PATHS[:, ::-1] + 0.1])
    assert milliwatts(sinrlab.solve(downlink(paths)).optimum) == pytest.approx(
        best_powers(*paths), rel=1e-3
    )


def test_max_min_and_min_power_keep_the_budgets():
    floor = highest_floor()
    fairest = milliwatts(sinrlab.solve(downlink(), "max-min").optimum)
    assert sinr(fairest).min() == pytest.approx(floor, rel=1e-4)
    assert (MEMBERS @ fairest <= BUDGETS * (1 + 1e-6)).all()
    least = sinrlab.solve(downlink(sinr_min=f"{0.99 * floor} linear"), "min-power").optimum
    assert milliwatts(least) == pytest.approx(least_powers(0.99 * floor), rel=1e-5)


def test_a_conflict_names_the_budget_and_its_remedy_works():
    name = write(downlink(sinr_min=f"{1.02 * highest_floor()} linear"))
    assert "budget 2 (station 2) p_max" in cli("check", name, status=3).stderr
    cli("solve", name, "--objective", "min-power", status=3)
    relaxed = downlink(sinr_min=f"{1.02 * highest_floor()} linear")
    for conflict in cli_json("check", name, status=3)["conflicts"]:
        factor = 10 ** (conflict["relax_db"] / 10)
        if "budget" in conflict:
            assert (conflict["budget"], conflict["limit"]) == (2, "p_max")
            relaxed["channel"]["station_p_max"][1] = f"{BUDGETS[1] * factor} mW"
        elif conflict["limit"] == "sinr_min":
            relaxed["links"][conflict["link"] - 1]["sinr_min"] = (
                f"{1.02 * highest_floor() / factor} linear"
            )
    assert sinrlab.check(relaxed)["status"] == "feasible"


@pytest.mark.long
@pytest.mark.parametrize("protect", [False, True])
def test_runs_converge_to_the_optimum(protect):
    options = {"settings": {"algorithm.protect": protect}, "until_settled": True, "optimum": True}
    here, apart = inline(downlink(), **options), cluster(downlink(), **options)
    assert here.settled
    assert apart.settled
    same_iterates(here, apart, 1e-6)
    assert here.last.power_dbm == pytest.approx(
        10 * np.log10(best_powers(PATHS)), abs=0.15 if protect else 0.03
    )
    if protect:
        assert (here.series()["on_air_mw"] @ MEMBERS.T <= BUDGETS).all()


def test_a_link_may_use_its_smallest_budget_unless_it_has_its_own():
    budgets = [{"links": [1, 2, 3], "p_max": "0.8 mW"}]
    scenario = sinrlab.scenario(downlink(), {"budgets": budgets, "links.2.p_max": "0.1 mW"})
    assert scenario.network.links.p_max == pytest.approx([0.8, 0.1, 0.5, 0.5, 0.5])


def test_the_first_powers_keep_a_budget():
    scenario = sinrlab.scenario(
        downlink(p_max="10 W"), {"links.1.p_init": "0.999 mW", "links.3.p_min": "0.4 mW"}
    )
    first = inline(scenario, slots=1).series()["on_air_mw"][0]
    assert first[[0, 2]] == pytest.approx([0.999, 0.4])
    assert (MEMBERS @ first < BUDGETS).all()


@pytest.mark.parametrize(("links", "message"), [([1, 1], "twice"), ([6], "6"), ([], "at least 1")])
def test_a_budget_with_bad_links_is_refused(links, message):
    with pytest.raises(sinrlab.InputError, match=rf"budgets\.1\.links: .*{message}"):
        sinrlab.scenario(downlink(), {"budgets": [{"links": links, "p_max": "1 mW"}]})
