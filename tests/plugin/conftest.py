import pytest
from napari.utils.notifications import notification_manager
from widget_driver import Driver


@pytest.fixture
def driver(make_napari_viewer, qtbot):
    notification_manager.records.clear()
    driver = Driver(make_napari_viewer(), qtbot)
    yield driver
    for widget in driver.widgets:
        widget.close()
    driver.settle()
    assert driver.take_messages() == []
