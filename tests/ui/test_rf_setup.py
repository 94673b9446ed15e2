def test_the_set_up_offers_the_bias_source_and_only_the_biases_of_the_kind(user):
    user.window.set_up("s-parameters")
    setup = user.window.setup
    assert setup.form.fields["vgs"].isVisible() and not setup.form.fields["vbe"].isVisible()
    user.pick(setup.kinds, "bjt")
    user.pick(setup.bias_sources, "hp4142")
    assert setup.form.fields["vbe"].isVisible() and not setup.form.fields["vgs"].isVisible()
    assert [each.model for each in setup.job.instruments] == ["hp4142", setup.instruments.currentData()]

    user.window.set_up("s-standard")
    assert not setup.bias_sources.isVisible()
    assert setup.device_form.fields["structure"].count() == 4
    user.pick(setup.device_form.fields["structure"], "short")
    assert setup.name.placeholderText() == "Short dummy"
