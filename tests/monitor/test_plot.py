import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.monitor.streams import stream
from torch_adrkte import InputError, Monitor
from torch_adrkte.plots.timeline import evidence


def test_the_plot_shows_the_path_the_threshold_and_the_stop():
    monitor = Monitor(min_propensity=0.1)
    result = monitor.update(*stream(100, "II"))
    ax = Figure().subplots()
    assert evidence(monitor, ax=ax) is ax
    path, threshold, stop = ax.lines[:3]
    np.testing.assert_allclose(10 ** path.get_ydata()[1:], result.evalues)
    assert threshold.get_ydata()[0] == pytest.approx(math.log10(20))
    assert list(stop.get_xdata()) == [monitor.stopping_round]


def test_a_new_monitor_can_be_drawn_and_a_result_cannot():
    monitor = Monitor(min_propensity=0.1)
    assert len(evidence(monitor, ax=Figure().subplots()).get_legend().get_texts()) == 2
    with pytest.raises(InputError, match="takes a Monitor"):
        evidence(monitor.result)
