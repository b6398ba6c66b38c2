"""Statuses are named alike under every Python."""

from http import HTTPStatus

from app.api import problems


def test_a_status_keeps_its_name_where_python_has_renamed_it(monkeypatch):
    for status, name in {413: "Request Entity Too Large", 422: "Unprocessable Entity"}.items():
        monkeypatch.setattr(HTTPStatus(status), "phrase", "as in Python 3.13")
        assert problems.documented(status)[status]["description"] == name
        assert f'"title":"{name}"'.encode() in problems.response(status, "Cause.", "Remedy.").body
