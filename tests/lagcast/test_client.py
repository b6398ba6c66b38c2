"""The client against a running service."""

import pandas as pd
import pytest

import lagcast
from lagcast import served as module
from lagcast.core.errors import Conflict, Forbidden, NotFound, Unavailable


def test_it_pushes_waits_reads_and_undoes(embedded, monkeypatch):
    history = lagcast.simulate(series=2, days=70, max_lag=20, size=2)
    with pytest.raises(Unavailable, match="cannot be reached"):
        lagcast.Client(embedded.url, retries=0).signals()
    embedded.serve(write_keys="k")
    with pytest.raises(Forbidden, match="key="):
        lagcast.Client(embedded.url).push("cases", history)
    with lagcast.Client(embedded.url, key="k") as client:
        with pytest.raises(NotFound, match=r'client.set_signal\("cases"\)'):
            client.push("cases", history)
        client.set_signal("cases", target_lag=14, methods=["ladder"], ahead=3)
        client.push("cases", history)
        monkeypatch.setattr(module, "POLL_SECONDS", 0.2)
        local, remote = lagcast.nowcast(history, target_lag=14, method="ladder"), client.nowcast("cases")
        pd.testing.assert_frame_equal(remote.to_frame(), expected := local.to_frame())
        pd.testing.assert_frame_equal(remote.samples(5, seed=1), local.samples(5, seed=1))
        pd.testing.assert_frame_equal(remote.trend().to_frame(), local.trend().to_frame())
        assert remote.briefing() == local.briefing(title="cases", replays=0)
        asked = {"ahead": 5, "past": "all"}  # further than is kept ready
        ours, theirs = (
            lagcast.nowcast(history, target_lag=14, method="ladder", **asked),
            client.nowcast("cases", **asked),
        )
        for table in (lagcast.Nowcast.to_frame, lagcast.Nowcast.summary, lambda result: result.samples(3)):
            pd.testing.assert_frame_equal(table(theirs), table(ours))
        assert client.scores("cases", "horizon").empty
        one_day = {"signal": "cases", "start": "2024-02-15", "end": "2024-02-15", "wait": 50}
        client.connection.json("POST", "/replay", one_day)
        replayed = lagcast.backtest(history, dates=["2024-02-15"], target_lag=14, method="ladder", ahead=3)
        for by in (None, "lag", "series", "horizon"):
            pd.testing.assert_frame_equal(client.scores("cases", by), replayed.scores(by), check_like=True)
        assert client.set_places("cases", pd.DataFrame({"location": ["01", "02"], "name": ["A", "B"]})).places == 2
        assert client.places("cases").name.tolist() == ["A", "B"]

        wrong = history.to_frame().tail(1).assign(value=9000)
        with pytest.raises(Conflict, match="replace=True"):
            client.push("cases", wrong)
        with pytest.warns(lagcast.LagcastWarning, match="times those before"):
            receipt = client.push("cases", wrong, replace=True)
        spoiled = client.nowcast("cases", location="02")
        assert spoiled.to_frame().reported.max() == 9000  # and not the stale one
        assert len(spoiled.plot().axes) == 1
        assert client.undo(receipt).revisions_changed == 1
        assert [bool(push.undone_at) for push in client.pushes("cases")] == [True, False]

        stored = client.history("cases")
        pd.testing.assert_frame_equal(stored.to_frame(), history.to_frame())
        pd.testing.assert_frame_equal(lagcast.nowcast(stored, method="ladder").to_frame(), expected)
        assert client.signals()[["name", "target_lag"]].to_numpy().tolist() == [["cases", 14]]
    pd.testing.assert_frame_equal(remote.summary(), local.summary())  # It needs no open connection.
