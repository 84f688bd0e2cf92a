"""A pytest plugin: tests marked `guest` run in one guest, and are reported here. Light until such a test runs."""

from collections.abc import Generator
from typing import Any

import pytest

from reweave.emulation.guest import inside

_DELEGATE = pytest.StashKey[Any]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("guest_timeout", "seconds after which a test in ReWeave's guest fails", default="900")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "guest: run this test and its fixtures as root in ReWeave's QEMU guest")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> Generator[None, object, object]:
    """The guest's tests go first and together, so that it never competes with a fixture of the host."""
    result = yield
    items.sort(key=lambda item: not _is_for_guest(item))
    return result


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
    if inside() or not _is_for_guest(item):
        return None
    from reweave.emulation.guest.delegate import Delegate

    if _DELEGATE not in item.config.stash:
        files = dict.fromkeys(other.path for other in item.session.items if _is_for_guest(other))
        delegate = item.config.stash[_DELEGATE] = Delegate(item.config, list(files))
        item.config.add_cleanup(delegate.stop)
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    following = nextitem if nextitem and _is_for_guest(nextitem) else None
    for report in item.config.stash[_DELEGATE].run(item, following):
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def _is_for_guest(item: pytest.Item) -> bool:
    return item.get_closest_marker("guest") is not None
