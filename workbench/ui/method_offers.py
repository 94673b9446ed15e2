"""The methods that suit the selected data: a button for each, and one menu for the card models."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

from PySide6.QtWidgets import QMenu, QSizePolicy, QVBoxLayout

from workbench.extraction import METHODS
from workbench.extraction.card_models import CARD_MODELS
from workbench.ui.widgets import button, label, row, tool_button

_MOST_EXPLAINED = 3
_WHICH = (
    "These are several devices or temperatures. Extract for each device to get a result for each, and compare them. "
    "Extract jointly only if one set of parameters should describe them all."
)
_CARD = "One SPICE card for all these data, by steps that you can edit and run one at a time."


def offer_methods(
    layout: QVBoxLayout,
    methods: Sequence[str],
    several: Collection[str],
    extract: Callable[[str], object],
    extract_each: Callable[[str], object],
) -> None:
    """The data that suit the methods in `several` are of more than one device or temperature."""
    cards = [CARD_MODELS[name] for name in methods if name in CARD_MODELS]
    direct = [METHODS[name] for name in methods if name not in CARD_MODELS]
    if cards:
        layout.addWidget(label("Model card", "heading"))
    for family in dict.fromkeys(model.family.name for model in cards):
        chooser = button(f"Fit a model card: {family}", lambda: None)
        chooser.setMenu(menu := QMenu(chooser, toolTipsVisible=True))
        for model in (model for model in cards if model.family.name == family):
            action = menu.addAction(model.title)
            action.setData(model.name)
            action.setToolTip(model.summary)
            action.triggered.connect(lambda _=False, name=model.name: extract(name))
        layout.addWidget(chooser)
    if cards:
        layout.addWidget(label(_CARD, "muted"))
    if cards and direct:
        layout.addWidget(label("Device parameters", "heading"))
    if any(method.name in several for method in direct):
        layout.addWidget(label(_WHICH))
    for method in direct:
        name, title, summary = method.name, method.title, method.summary
        if name in several:
            each = button(f"Extract for each device: {title}", partial(extract_each, name), summary)
            each.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            jointly = tool_button("Jointly", f"{title}: one set of parameters for all these data")
            jointly.setAutoRaise(False)
            jointly.setAccessibleName(f"Extract jointly: {title}")
            jointly.clicked.connect(lambda _=False, name=name: extract(name))
            layout.addLayout(row(each, jointly))
        else:
            layout.addWidget(button(f"Extract: {title}", partial(extract, name), summary))
        if len(direct) <= _MOST_EXPLAINED:
            layout.addWidget(label(summary, "muted"))
