"""The shipped records, the verdicts drawn from them, and the command."""

import os
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from acacg_nb import cli, data, experiments, plot, problems, solve
from acacg_nb.experiments import (
    Instance,
    Records,
    load,
    published,
    report,
    reproduce,
    run,
    scorecard,
)
from acacg_nb.experiments.claims import agreement
from acacg_nb.experiments.records import MEASURES, location
from acacg_nb.experiments.runner import _grid

SHIPPED = report.shipped("all")


def test_the_published_figures_are_the_papers():
    paper = published().set_index(["family", "instance", "method"])
    assert len(paper) == 217 and paper.index.is_unique and paper.capped.sum() == 1
    assert paper.iterations["qp", "n=200 m=1e6", "AC"] == 8  # Table 1
    assert paper.objective["mc", "M=4.4", "NM"] == 1809  # Table 12
    assert list(experiments.results().columns[:11]) == list(published().columns)


def test_the_shipped_records_have_the_settings_of_the_grid():
    def settings(key):
        """A MovieLens cell may have been run to the end, with its limit lifted."""
        lifted = key["family"] == "mc" and key["time_limit"] in (None, 600)
        return str(
            location(Path(), key | {"version": None} | ({"time_limit": 0} if lifted else {}))
        )

    grid = _grid(experiments.paper_instances(), "all", [0, 1, 2], None)
    stored = load()
    assert {settings(record["run"]) for record in stored} <= {settings(run.key) for run in grid}
    current = {record["finished"] for record in SHIPPED}
    superseded = [record for record in stored if record["finished"] not in current]
    assert all(record["status"] == "max_time" for record in superseded)


def test_every_cell_of_the_grid_is_shipped():
    table = SHIPPED.table()
    assert set(table.status) <= {"converged", "max_iter", "max_time"}
    assert len(table.query("seed == 0")) == 9 * len(experiments.paper_instances())
    quick = table[table.method.isin(["ACT", "AC", "ac-fista", "auto"])]
    random = quick[quick.family.isin(["qp", "svm", "spca"])]
    assert random.groupby(["instance", "method"]).seed.nunique().min() >= 3
    assert (quick.query("family == 'mc' and method != 'ACT'").status == "converged").all()


def test_the_shipped_records_are_consistent():
    for record in SHIPPED:
        run, history = record["run"], record["history"]
        assert record["environment"]["threads"] == 1
        assert history["iterations"][-1] == record["iterations"]
        if record["status"] == "converged":
            assert record["residual"] <= record["threshold"]
        elif record["status"] == "max_time":
            assert record["seconds"] >= run["time_limit"]


def test_most_counts_are_within_a_factor_of_two_of_the_papers():
    assert agreement(SHIPPED).ratio.dropna().between(0.5, 2).mean() >= 0.8


def test_a_fresh_run_matches_its_shipped_record():
    row, methods = "n=200 m=1e6", ["AD", "ACT", "AC"]
    fresh = reproduce("qp", methods, instances=row, output=None, progress=False).table()
    stored = SHIPPED.select(instance=row, method=methods, seed=0).table()
    assert list(fresh.objective) == pytest.approx(list(stored.objective), rel=1e-6)
    assert list(fresh.iterations) == pytest.approx(list(stored.iterations), rel=0.3)


@pytest.mark.skipif("ACACG_DATA" not in os.environ, reason="needs the faces in $ACACG_DATA")
def test_act_stops_at_the_best_rank_one_fit_of_the_faces():
    A = data.load_faces()
    (record,) = SHIPPED.select(instance="faces", method="ACT")
    assert record["objective"] == pytest.approx(np.linalg.eigvalsh(A.T @ A)[:-1].sum() / 2)


def invented(family="nmf", instance="faces", **changes):
    """Seven records in which AC wins, with `changes` by method; None leaves a method out."""
    return Records(
        dict.fromkeys(MEASURES, 5.0)
        | {"run": {"family": family, "instance": instance, "method": method, "seed": 0}}
        | {"status": "converged", "finished": "", "seconds": 1.0 if method == "AC" else 5.0}
        | changes.get(method, {})
        for method in ("AG", "NM", "UP", "NC", "AD", "ACT", "AC")
        if changes.get(method, {}) is not None
    )


@pytest.mark.parametrize(
    ("changes", "best_time", "same_objective"),
    [
        ({}, "holds", "holds"),
        ({"UP": None}, "open", "open"),
        ({"AC": None}, "open", "open"),
        ({"UP": {"status": "error"}}, "open", "open"),
        ({"UP": None, "AG": {"seconds": 0.5, "objective": 6.0}}, "fails", "fails"),
        ({"UP": {"status": "max_time", "objective": 9.0}}, "holds", "open"),
        ({"UP": {"status": "max_time", "seconds": 0.5}}, "open", "open"),
        ({"UP": {"status": "stalled", "seconds": 0.5}}, "holds", "open"),
        ({"AC": {"status": "max_time"}}, "open", "open"),
        ({"UP": {"status": "max_time", "seconds": 300 / 290, "prox_calls": 2}}, "open", "open"),
        ({"UP": {"seconds": 1.1, "prox_calls": 2}}, "open", "holds"),
        ({"UP": {"seconds": 1.1, "prox_calls": 9}}, "holds", "holds"),
        ({"UP": {"seconds": 0.9, "prox_calls": 9}}, "open", "holds"),
        ({"UP": {"seconds": 0.9, "prox_calls": 2}}, "fails", "holds"),
        ({"AC": {"status": "max_time", "seconds": 9.0}}, "fails", "open"),
        ({"AC": {"status": "stalled"}}, "fails", "open"),
    ],
)
def test_only_evidence_counts_towards_a_verdict(changes, best_time, same_objective):
    verdict = scorecard(invented(**changes)).loc["nmf"].verdict
    assert verdict["AC has the best time"] == best_time
    assert verdict["The objectives are essentially the same"] == same_objective


def movielens_row(finished):
    """The row M=4.4, where AC took 290 s and each rival not in `finished` was capped at 300 s."""
    stopped = {"status": "max_time", "seconds": 300.0, "iterations": 100, "prox_calls": 200}
    changes = dict.fromkeys(("AG", "NM", "UP", "NC", "AD", "ACT"), stopped)
    changes |= {
        method: {"seconds": 900.0, "objective": 5.0 - (method == "NM")} for method in finished
    }
    changes["AC"] = {"seconds": 290.0, "prox_calls": 2000}
    return invented("mc", "M=4.4", **changes)


@pytest.mark.parametrize("count", [0, 5, 6])
def test_movielens_is_open_until_its_last_cell_has_finished(count):
    rivals = ["NM", "UP", "AD", "AG", "NC", "ACT"]
    records = movielens_row(rivals[:count])
    yes = scorecard(records).loc["mc"].yes
    assert yes["AC has the best time"] == yes["NM reaches the lowest objective"] == (count == 6)


def test_movielens_runs_with_no_limit(monkeypatch):
    ratings = np.random.default_rng(0).integers(1, 6, (8, 10)).astype(float)
    monkeypatch.setattr(data, "load_movielens", lambda: SimpleNamespace(matrix=ratings))
    table = reproduce("mc", ["UP", "AD"], instances="M=4.4", output=None, progress=False).table()
    assert set(table.status) == {"converged"} and table.time_limit.isna().all()


def test_capped_runs_have_no_ratio():
    cells = agreement(invented("svm", "n=3000 p=1000", AG={"status": "max_time"}))
    assert list(cells.dropna().method) == ["NM", "UP", "AD", "ACT", "AC"]  # the paper capped NC
    assert cells.dropna().ratio.iloc[-1] == 5 / 1032 and (cells.status == "not run").sum() == 210


def test_a_comparison_shows_gaps_and_the_spread():
    runs = [record for n in (10, 30, 14) for record in invented(AC={"iterations": n})[-1:]]
    records = Records(r | {"run": r["run"] | {"seed": seed}} for seed, r in enumerate(runs))
    shown = records.compare(methods=["AG", "AC"])
    assert shown.values.tolist() == [["not run", "14 (10–30)"], ["786", "36"]]
    with pytest.raises(ValueError, match="one instance and seed"):
        records.plot_convergence()


def test_a_record_is_drawn_on_the_curves_of_its_run():
    problem = problems.paper_svm(100, 50)
    records = run(Instance("small", problem), "ac", output=None, progress=False)
    result = solve(problem, "ac")
    stored, live = records.plot_convergence("iterations"), plot.convergence(result)
    pairs = [(stored.lines[0], live.lines[0])]
    stored, live = records.plot_curvatures(), plot.curvatures(result, problem.M)
    for ours, theirs in pairs + list(zip(stored.lines[:4], live.lines[:4], strict=True)):
        assert ours.get_color() == theirs.get_color()
        full = dict(zip(*theirs.get_data(), strict=True))
        assert [full[k] for k in ours.get_xdata()] == pytest.approx(ours.get_ydata(), rel=0.01)
    plt.close("all")


def test_the_command_prints_our_counts_beside_the_papers(tmp_path, capsys):
    chosen = ["--instances", "n=1000 *", "--methods", "ac", "upfag"]
    assert cli.main(["reproduce", "svm", *chosen, "--output", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    up, ac = (str(record["iterations"]) for record in load(tmp_path))
    lines = [line.split() for line in printed.splitlines()]
    assert lines[2][-3:] == ["ours", up, ac] and lines[3] == ["paper", "130", "546"]
    assert cli.main(["show", "--folder", str(tmp_path)]) == 0
    assert printed.startswith(capsys.readouterr().out)


def test_the_command_reports_missing_data_and_bad_arguments(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("ACACG_DATA", str(tmp_path))
    output = ["--output", str(tmp_path / "out"), "--no-progress"]
    assert cli.main(["reproduce", "nmf", *output]) == 1
    assert capsys.readouterr().err.count("FileNotFoundError") == 1
    assert cli.main(["reproduce", "svm", "--instances", "n=7", *output]) == 2
    assert "'n=1000 p=500'" in capsys.readouterr().err
