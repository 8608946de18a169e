"""`solve` and `check` where the rate makes the problem non-convex."""

import math

import numpy as np
import pytest
from brute import Case
from support import cli, cli_json, document, inline, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference.nonconvex.branching import branch
from sinrlab.coordinator.reference.nonconvex.polish import candidate
from sinrlab.coordinator.reference.nonconvex.problem import NonconvexProblem
from sinrlab.coordinator.reference.nonconvex.search import QUICK, search


def network(gains, noise=1.0, **keys):
    gains = np.asarray(gains, dtype=float)
    return {
        "channels": len(gains) if gains.ndim == 3 else 1,
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": f"{noise} mW", "p_max": "1 mW", "utility": "rate"} | keys,
    }


def floor(value, utility="rate"):
    return {"utility": utility, "value": value}


def powers(solution, case):
    return solution.optimum.power_mw.reshape(case.size, case.channels).T


def apart(direct):
    return np.asarray(direct)[:, :, None] * np.eye(len(direct[0]))


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("seed", "size"), [*((seed, 3) for seed in range(14)), *((seed, 6) for seed in range(14, 20))]
)
def test_the_certified_optimum_is_that_of_brute_force(seed, size):
    case = Case(seed, size)
    solution, brute = sinrlab.solve(case.document()), case.best(samples=10_000, climbs=3)
    with np.errstate(divide="ignore"):
        assert case.room(powers(solution, case)).min() > -1e-5
    assert solution.certified
    assert solution.optimum.utility == pytest.approx(case.utility(powers(solution, case)))
    assert brute - 1e-3 * abs(brute) <= solution.optimum.utility <= solution.bound >= brute


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(20, 40))
def test_branching_needs_no_good_start_and_its_bound_holds_when_it_is_cut_short(seed):
    case = Case(seed, 4)
    problem, brute = (
        NonconvexProblem(sinrlab.scenario(case.document()).network),
        case.best(samples=10_000, climbs=2),
    )
    with np.errstate(all="ignore"):
        poor = candidate(problem, case.known, np.zeros(problem.row_count))
        ends = [branch(problem, poor, boxes) for boxes in (1, 6, 20_000)]
    assert min(end.bound for end in ends) >= brute
    assert -ends[-1].best.loss >= brute - 2e-3 * abs(brute)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("cross", "noise"), [(1.0, 1e-9), (0.5, 0.01), (0.01, 1e-6), (0.03, 1e-3), (0.3, 1.0)]
)
def test_eight_equal_links_are_certified(cross, noise):
    solution = sinrlab.solve(network(cross + (1 - cross) * np.eye(8), noise))
    on_or_off = max(on * math.log1p(1 / (noise + (on - 1) * cross)) for on in range(1, 9))
    assert solution.certified
    assert solution.optimum.utility == pytest.approx(on_or_off, rel=1e-3)


def test_a_link_that_is_off_is_a_result():
    name = write(network([[2, 0.9], [0.9, 1]], 0.1))
    solved = cli_json("solve", name)
    assert (solved["status"], solved["switched_off"], solved["warnings"]) == ("optimal", [2], [])
    assert solved["optimum"]["power_dbm"] == [pytest.approx(0), None]
    assert solved["reference"]["value"] == pytest.approx(math.log(21))
    assert sinrlab.solve(name).optimum.power_dbm[1] == -np.inf
    assert "certified to 0.1%" in (text := cli("solve", name, "--details").output)
    assert "Link(s) 2 are off" in text


@pytest.mark.long
def test_a_large_network_gets_the_best_known_with_a_bound_and_always_the_same():
    name = write(network(np.random.default_rng(0).exponential(size=(40, 40))))
    solution = sinrlab.solve(name)
    assert (solution.certified, solution.summary["warning_codes"]) == (False, ["best_known"])
    assert solution.bound > 1.001 * solution.optimum.utility
    assert cli_json("solve", name) == solution.summary
    text = cli("solve", name, "--details").output
    assert "not proved optimal" in text
    assert text.startswith("== [CHECK] BEST KNOWN ==")
    # The word is only the label of that sentence, and names no row or column.
    assert text.count("Optimum") == 1


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(8))
def test_on_many_channels_the_best_known_matches_brute_force_under_a_true_bound(seed):
    case = Case(seed, 3, 2)
    solution, brute = sinrlab.solve(case.document()), case.best(samples=10_000, climbs=3)
    with np.errstate(divide="ignore"):
        assert case.room(powers(solution, case)).min() > -1e-5
    assert brute - 1e-3 * abs(brute) <= solution.optimum.utility
    assert (
        min(
            solution.bound,
            search(sinrlab.scenario(case.document()).network, QUICK).bound,
        )
        >= brute - 1e-7
    )


def test_a_large_network_of_small_islands_is_certified():
    solution = sinrlab.solve(network(np.kron(np.eye(20), [[2, 0.9], [0.9, 1]]), 0.1))
    assert solution.certified
    assert solution.optimum.utility == pytest.approx(20 * math.log(21))


def test_without_interference_water_filling_is_proved():
    solution = sinrlab.solve(network(apart([[4.0, 1.0], [2.0, 1.0], [0.5, 1.0]])))
    assert solution.certified
    assert solution.optimum.power_mw == pytest.approx(
        np.array([[5 / 8, 3 / 8, 0], [1 / 3] * 3]), abs=1e-5
    )


def test_without_interference_the_least_power_is_inverse_water_filling_and_proved():
    solution = sinrlab.solve(
        network(apart([[40.0, 9.0], [10.0, 9.0], [1.0, 9.0]]), qos_min=floor(3.0)), "min-power"
    )
    level = math.sqrt(math.exp(3) / 400)
    expected = np.array([[level - 1 / 40, level - 1 / 10, 0], [(math.e - 1) / 9] * 3])
    assert solution.certified
    assert solution.optimum.power_mw == pytest.approx(expected, rel=1e-4)
    assert expected.sum() / 1.001 <= solution.bound <= expected.sum() * (1 + 1e-9)


def test_with_interference_the_least_power_is_local_and_says_so():
    crowded = network([[[1, 0.9], [0.9, 1]]] * 2, 0.01, qos_min=floor(3.0), utility="log")
    solution = sinrlab.solve(crowded, "min-power")
    # A channel each, where the even split cannot meet the floors at all.
    assert solution.optimum.power_mw.sum() == pytest.approx(0.02 * math.expm1(3))
    assert (solution.summary["status"], solution.summary["warning_codes"]) == (
        "best_known",
        ["best_known"],
    )
    assert solution.bound == pytest.approx(0.04 * math.expm1(1.5))
    assert sinrlab.check(crowded)["status"] == "feasible"


def test_the_least_power_under_convex_floors_is_proved():
    solution = sinrlab.solve(
        network([[[1, 0.1], [0.1, 1]]] * 2, 0.01, qos_min=floor(2.0, "log")), "min-power"
    )
    assert solution.certified
    assert solution.optimum.power_mw == pytest.approx(
        np.full((2, 2), 0.01 * math.e / (1 - 0.1 * math.e)), rel=1e-5
    )
    assert (
        "needs qos_min"
        in cli(
            "solve", write(network([np.eye(2)] * 2)), "--objective", "min-power", status=2
        ).output
    )


def test_rate_floors_that_do_not_bind_leave_a_proved_optimum():
    plain = network([[[1, 0.1], [0.2, 1]]] * 2, 0.01, utility="log")
    solution = sinrlab.solve(plain, settings={"defaults.qos_min": floor(0.1)})
    assert solution.certified
    assert solution.optimum.utility == pytest.approx(sinrlab.solve(plain).optimum.utility)


@pytest.mark.long
def test_rate_floors_are_infeasible_only_with_a_proof():
    def crowded(value):
        return write(network([[[1, 0.9], [0.9, 1]]] * 2, 0.01, qos_min=floor(value)))

    alone = 2 * math.log(51)
    assert (undecided := cli_json("check", crowded(alone - 0.1)))["status"] == "unknown"
    assert "undecided" in undecided["warnings"][0]
    assert "undecided" in cli("solve", "scenario.toml", "--objective", "min-power", status=1).output
    assert {"feasibility_unknown", "no_optimum"} <= set(
        inline("scenario.toml", slots=5, optimum=True).summary["warning_codes"]
    )
    assert cli_json("check", crowded(2 * math.log(101)), status=3)["relax_db"] == pytest.approx(
        10 * math.log10(2)
    )


@pytest.mark.parametrize("objective", ["min-power", "max-min"])
def test_the_baselines_do_not_depend_on_the_utility(objective):
    solution = sinrlab.solve(document(), objective, settings={"defaults.utility": "rate"})
    assert solution.certified
    assert solution.optimum.power_mw == pytest.approx(
        sinrlab.solve(document(), objective).optimum.power_mw
    )


def test_check_says_what_follows_and_the_papers_bounds_are_refused():
    source = sinrlab.scenario(
        document(), {"defaults.utility": "rate", "algorithm.method": "gradient"}
    )
    checked = sinrlab.check(source)
    assert (checked["status"], checked["slater"]["multiplier_bound"]) == ("feasible", None)
    assert checked["conditions"][0]["holds"] is False
    assert "local optimum" in checked["conditions"][0]["detail"]
    assert sinrlab.check(source, settings={"links.3.sinr_min": "40 dB"})["status"] == "infeasible"
    with pytest.raises(sinrlab.InputError, match="the rate violates condition C1"):
        inline(source, slots=5).bounds()
    with pytest.raises(
        sinrlab.InputError, match=r"algorithm\.multiplier_bound: the rate breaks C1"
    ):
        inline(source, settings={"algorithm.multipliers": "box"})


def test_a_convex_plug_in_is_refused_beside_the_rate_too():
    class Eager(sinrlab.Utility):
        value = slope = staticmethod(lambda sinr, ops: sinr)

    sinrlab.register("eager", Eager)
    with pytest.raises(sinrlab.InputError, match="'eager' breaks condition C1"):
        sinrlab.solve(document([{"utility": "rate"}, {"utility": "eager"}, {}]))
