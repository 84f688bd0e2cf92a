"""A pytest plugin: tests marked `guest` share a guest, and are reported here. Light until such a test runs."""

from collections.abc import Generator
from typing import Any

import pytest

from reweave.emulation.guest import inside, wanted_series

_DELEGATES = pytest.StashKey[dict[str, Any]]()
"""One for each series of kernels."""


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("guest_timeout", "seconds after which a test in ReWeave's guest fails", default="900")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "guest(kernel=None): run this test and its fixtures as root in ReWeave's QEMU guest"
    )


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> Generator[None, object, object]:
    """The guest's tests are reported last: it works on them while the host runs the others."""
    result = yield
    items.sort(key=lambda item: (_is_for_guest(item), _series(item)))
    return result


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
    if inside():
        return None
    if _DELEGATES not in item.config.stash:
        item.config.stash[_DELEGATES] = _delegates(item.session)
    following = nextitem if nextitem and _is_for_guest(nextitem) else None
    if not _is_for_guest(item):
        # To the host's fixtures this is the last test.
        return item.ihook.pytest_runtest_protocol(item=item, nextitem=None) if following else None
    if following and _series(following) != _series(item):
        following = None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for report in item.config.stash[_DELEGATES][_series(item)].reports(item, following):
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def _delegates(session: pytest.Session) -> dict[str, Any]:
    by_series: dict[str, list[pytest.Item]] = {}
    for item in filter(_is_for_guest, session.items):
        by_series.setdefault(_series(item), []).append(item)
    return {series: _delegate(session.config, items, series) for series, items in by_series.items()}


def _delegate(config: pytest.Config, items: list[pytest.Item], series: str) -> Any:
    from reweave.emulation.guest.pytest_host import Delegate

    delegate = Delegate(config, list(dict.fromkeys(item.path for item in items)), series)
    config.add_cleanup(delegate.stop)
    if not hasattr(config, "workerinput"):  # Under pytest-xdist, no process knows its tests beforehand.
        delegate.run_ahead(items)
    return delegate


def _is_for_guest(item: pytest.Item) -> bool:
    return item.get_closest_marker("guest") is not None


def _series(item: pytest.Item) -> str:
    """The test's own choice of kernel, or else the user's. It is empty for the newest."""
    asked = (marker.kwargs.get("kernel") for marker in item.iter_markers("guest"))
    return str(next(filter(None, asked), wanted_series()))
