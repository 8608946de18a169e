"""Results in a notebook: warnings, progress, tables, figures and frames."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import PATIENCE, ROOT, document, inline

import sinrlab.launch as sinrlab

QUICK = {"slots": 30, "seeds": 2, "workers": 1, "figures": ()}
INFEASIBLE = {"links.3.sinr_min": ["9 dB", "40 dB"]}


def test_a_results_warnings_are_python_warnings_at_the_callers_line():
    for make in (lambda: inline(slots=3), lambda: sinrlab.sweep(document(), INFEASIBLE, **QUICK)):
        with pytest.warns(sinrlab.SinrlabWarning) as caught:
            result = make()
        issued = [(warning.message.code, str(warning.message)) for warning in caught]
        assert issued == result.warnings
        assert all("tests" in warning.filename for warning in caught)


def test_progress_goes_to_the_callers_function_and_else_nowhere(capsys):
    calls = []
    run = inline(slots=50, progress=lambda *given: calls.append(given[:2]))
    sinrlab.resume(run.folder, slots=60, progress=lambda *given: calls.append(given[:2]))
    inline(slots=50)
    assert {(50, 50), (60, 60)} <= set(calls)
    assert capsys.readouterr() == ("", "")


def results():
    source = document([{"name": "<b>one", "interference_max": "0.02 mW"}, {}, {}])
    return [
        inline(source, slots=60, optimum=True),
        sinrlab.solve(source),
        sinrlab.sweep(source, {"links.1.name": ["<b>one", "two"]}, **QUICK),
        sinrlab.compare(
            source, {"<b>one": {"method": "adp"}, "two": {"method": "augmented"}}, **QUICK
        ),
    ]


@pytest.mark.long
def test_each_result_shows_its_table_and_gives_a_figure():
    search = sinrlab.breaking_point(document(), "algorithm.step", 0.8, 0.9, **QUICK)
    for result in (*results(), search):
        shown, figure = result._repr_html_(), result.plot()
        assert "<table>" in shown
        assert "<b>one" not in shown
        assert result is search or "&lt;b&gt;one" in shown
        assert isinstance(figure, Figure)
        assert any(axes.lines for axes in figure.axes)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert search.to_frame()["level"].tolist() == [0.8, 0.9]


def test_every_kind_of_figure_of_a_run_has_data():
    run = inline("protected", slots=20)
    for kind in ("violation", "history", "receivers", "breaches", "faults", "links", "network"):
        assert any(axes.has_data() for axes in run.plot(kind).axes)
    assert all(axes.has_data() for axes in run.plot().axes)
    with pytest.raises(sinrlab.InputError, match="choose from utility"):
        run.plot("pie")


@pytest.mark.parametrize("example", ["protected", "channels"])
def test_frames_hold_the_arrays(example):
    run = inline(example, slots=20)
    series = run.series(every=10)
    by_link = run.to_frame(10, by_link=True)
    last = run.last.to_frame()
    assert run.to_frame(10)["utility"].to_dict() == dict(
        zip([0, 10, 20], series["utility"], strict=True)
    )
    place = (2, 3)[: series["sinr_db"].ndim - 1]
    index = tuple(number - 1 for number in place)
    assert by_link.loc[(10, *place), "sinr_db"] == series["sinr_db"][(1, *index)]
    assert by_link.loc[(10, *place), "rate"] == series["rate"][1, 1]
    assert last.loc[place if len(place) > 1 else 2, "power_dbm"] == run.last.power_dbm[index]
    assert last["rate"].groupby("link").first().tolist() == run.last.rate.tolist()


def test_a_sweeps_frame_has_numbers_even_where_trials_have_none(monkeypatch):
    study = sinrlab.sweep(document(), INFEASIBLE, optimum=False, **QUICK)
    frame = study.to_frame()
    assert frame["last_gap_db"].dtype == float
    np.testing.assert_array_equal(frame["last_utility"], study.column("last_utility"))
    assert len(study.to_frame(summary=True)) == len(study.summary)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sinrlab.InputError, match="extra pandas"):
        study.to_frame()


@pytest.mark.long
def test_the_example_runs_in_a_real_kernel(monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    notebook = nbformat.read(ROOT / "docs/examples/example.ipynb", 4)
    bars = []

    class Client(NotebookClient):
        def process_message(self, msg, cell, cell_index):
            if "<progress" in str(msg["content"].get("data")):
                bars.append(cell_index)
            return super().process_message(msg, cell, cell_index)

    Client(notebook, timeout=PATIENCE).execute()
    outputs = {
        cell.source.splitlines()[-1]: cell.outputs
        for cell in notebook.cells
        if cell.cell_type == "code"
    }
    for line in ("sinrlab.solve(network)", "run", "study"):
        assert "<table>" in outputs[line][-1].data["text/html"]
    for line in ('run.plot("history")', 'disturbed.plot("receivers")', 'study.plot("reliability")'):
        assert "image/png" in outputs[line][-1].data
    assert (
        "SinrlabWarning: not converged" in outputs["hasty = sinrlab.run(network, slots=5)"][-1].text
    )
    assert (
        outputs["sinrlab.run(disturbed.folder).digest == disturbed.digest"][-1].data["text/plain"]
        == "True"
    )
    assert len(set(bars)) == 5
    assert "<progress" not in str(outputs)
