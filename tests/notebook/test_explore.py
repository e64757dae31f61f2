from openmix.notebook.explore import Explorer


def test_the_explorer_answers_its_controls():
    explorer = Explorer()
    before = bytes(explorer.pattern.value)
    explorer.sliders.children[1].value = 0.3
    assert bytes(explorer.pattern.value) != before and explorer.measures.value.startswith("Preview")
    explorer.button.click()
    assert "mix norm 0.448" in explorer.measures.value
    explorer.mixer.value = "lid_driven_cavity"
    assert [slider.description for slider in explorer.sliders.children] == ["u1", "u2", "beta"]
