"""Plugins that a test defines, offered as if they were installed."""

from types import SimpleNamespace

from monitor.config.plugins import installed


def install(monkeypatch, kind, name, plugin):
    monkeypatch.setitem(installed(kind), name, SimpleNamespace(name=name, load=lambda: plugin))
