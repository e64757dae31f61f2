import matplotlib.pyplot as plt
import numpy as np
import pytest

import openmix as om
from openmix.notebook.explore import Explorer


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_a_field_is_centred_at_true_aspect_with_its_regions(coarse, ax):
    dye = coarse.invariant(lambda x, y: np.where(y > 0.5, 2, -1))
    image = om.plot.field(dye, ax=ax)
    assert image.axes is ax and image.get_clim() == (-2, 2) and ax.get_aspect() == 1
    assert list(image.get_extent()) == pytest.approx([-0.5, 2.5, 0, 1])
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([0, 2])
    np.testing.assert_array_equal(image.get_array(), dye.T)


def test_classes_and_manifolds_show_the_saddle(gyre, ax):
    saddle = gyre.saddles()[1]
    np.testing.assert_array_equal(om.plot.classes(gyre, ax).get_array() == 2, saddle.boxes.T)
    np.testing.assert_array_equal(om.plot.manifolds(saddle, ax, threshold=0).get_array() == 3, saddle.boxes.T)


def test_streamlines_follow_the_velocity(ax):
    mixer = om.double_gyre()
    line = max((part for level in om.plot.streamlines(mixer, 0.25, ax).allsegs for part in level), key=len)
    along, velocity = np.diff(line, axis=0), mixer.velocity((line[1:] + line[:-1]) / 2, 0.25)
    across = along[:, 0] * velocity[:, 1] - along[:, 1] * velocity[:, 0]
    assert np.abs(across).sum() < 0.02 * np.abs((along * velocity).sum(axis=1)).sum()


def test_the_explorer_answers_its_controls():
    explorer = Explorer()
    before = bytes(explorer.pattern.value)
    explorer.sliders.children[1].value = 0.3
    assert bytes(explorer.pattern.value) != before and explorer.measures.value.startswith("Preview")
    explorer.button.click()
    assert "mix norm 0.448" in explorer.measures.value
    explorer.mixer.value = "lid_driven_cavity"
    assert [slider.description for slider in explorer.sliders.children] == ["u1", "u2", "beta"]
