from types import SimpleNamespace

import pytest

from instruments import registry
from instruments.driver import PowerDriver
from instruments.errors import LabctlError


def offer(monkeypatch, name, driver):
    point = SimpleNamespace(name=name, value="acme:Driver", load=lambda: driver)
    monkeypatch.setattr(registry, "entry_points", lambda group: [point])


def test_another_packages_driver_is_refused_if_it_lacks_a_method_of_its_role(monkeypatch):
    offer(monkeypatch, "load.acme", PowerDriver)
    with pytest.raises(LabctlError, match="lacks arm, is_on, measure, off, sink, which a load"):
        registry.driver_class("load", "acme")


@pytest.mark.parametrize("role", registry.DRIVERS)
def test_no_more_is_asked_of_it_than_our_own_have(monkeypatch, role):
    ours = registry.driver_class(role, next(iter(registry.DRIVERS[role])))
    offer(monkeypatch, f"{role}.acme", ours)
    assert registry.driver_class(role, "acme") is ours
