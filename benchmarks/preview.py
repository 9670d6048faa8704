"""How quickly a filter widget opens, and how quickly its preview follows a slider.

    python benchmarks/preview.py [--cold] [FILTER...]

It needs a display (on a headless Linux, put ``xvfb-run -a`` in front). The whole of a 2048 x 2048 uint16
plane is in view. Latency runs from moving a slider to the preview's layers holding the new values; the
canvas's redraw after that is left out. Without a graphics card, even redrawing the slider takes tens of
milliseconds and holds up the filter, so each filter is also timed with drawing off. With --cold the numba
cache is empty, and the time to the first result and the viewer's longest pause are measured instead.
"""

import argparse
import itertools
import os
import statistics
import tempfile
import time

SIDE = 2048
MOVES = 15


def wait(done):
    """Run Qt's event loop until ``done()``, and return the longest time that it did not turn."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer, turns = QEventLoop(), QTimer(), [time.perf_counter()]

    def turn():
        turns.append(time.perf_counter())
        if done():
            loop.quit()

    timer.timeout.connect(turn)
    timer.start(10)
    loop.exec()
    return max(later - earlier for earlier, later in itertools.pairwise(turns))


def rest(widget, seconds=0.5):
    end = time.perf_counter() + seconds
    wait(lambda: time.perf_counter() > end and widget.idle)


def open_widget(viewer, name):
    from napari_fuzzy_denoise.filters.registry import filters

    return viewer.window.add_plugin_dock_widget("napari-fuzzy-denoise", filters()[name].label)[1]


def latencies(widget):
    """Seconds for each of several moves of the filter's first slider."""
    slider = next(control.slider for control in widget.form.controls.values() if hasattr(control, "slider"))
    widget.preview.value = True
    rest(widget)
    updates, times = [], []
    widget.live.updated.connect(lambda: updates.append(time.perf_counter()))
    position = slider.value()
    for move in range(1, MOVES + 1):
        updates.clear()
        started = time.perf_counter()
        slider.setValue(position + 10 * move * (1 if position < 500 else -1))
        wait(lambda: updates or widget.idle)
        if updates:
            times.append(updates[0] - started)
        rest(widget, 0.3)
        if len(times) >= 3 and times[-1] > 0.5:
            break
    return times


def measure_preview(viewer, name, median_seconds):
    widget = open_widget(viewer, name)
    rest(widget)
    window = widget.native.window()
    for drawing in (True, False):
        window.setUpdatesEnabled(drawing)
        times = latencies(widget)
        usual = statistics.median(times)
        print(
            f"{name:15} drawing {'on ' if drawing else 'off'}: median {1000 * usual:5.0f} ms, "
            f"slowest {1000 * max(times):5.0f} ms, {usual / median_seconds:5.2f} x SciPy's 3 x 3 median"
        )
    window.setUpdatesEnabled(True)
    viewer.window.remove_dock_widget(widget.native)


def measure_first_use(viewer, name):
    started, notes = time.perf_counter(), set()
    widget = open_widget(viewer, name)
    widget.apply()

    def done():
        notes.add(widget.tasks.note.visible)
        return not widget.tasks.worker.busy

    pause = wait(done)
    seconds = time.perf_counter() - started
    print(
        f"{name:15} first result after {seconds:.1f} s, longest pause {pause:.2f} s, said so: {True in notes}"
    )
    rest(widget)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("filters", nargs="*", default=["fuzzy_median", "fuzzy_rank"])
    parser.add_argument("--cold", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        if arguments.cold:
            os.environ["NUMBA_CACHE_DIR"] = cache
        run(arguments.filters, arguments.cold)


def run(names, cold):
    import napari
    import numpy as np
    from scipy.ndimage import median_filter
    from skimage.data import camera

    rng = np.random.default_rng(0)
    image = rng.poisson(100 + 8.0 * np.tile(camera(), (1, 1) if cold else (SIDE // 512,) * 2)).astype(
        np.uint16
    )
    image[rng.random(image.shape) < 0.002] = 4095
    viewer = napari.Viewer()
    viewer.add_image(image)
    end = time.perf_counter() + 1
    wait(lambda: time.perf_counter() > end)
    if cold:
        for name in names:
            measure_first_use(viewer, name)
    else:
        started = time.perf_counter(), time.process_time()
        widget = open_widget(viewer, names[0])
        wall, processor = time.perf_counter() - started[0], time.process_time() - started[1]
        print(f"The first widget opens in {wall:.2f} s (processor {processor:.2f} s), imports included")
        rest(widget)
        viewer.window.remove_dock_widget(widget.native)
        before = time.perf_counter()
        median_filter(image, 3)
        median_seconds = time.perf_counter() - before
        for name in names:
            measure_preview(viewer, name, median_seconds)
    viewer.close()


if __name__ == "__main__":
    main()
