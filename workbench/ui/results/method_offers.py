"""The methods that suit the selected data: those that they look made for first, and the rest folded away."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

from PySide6.QtWidgets import QMenu, QPushButton, QVBoxLayout

from workbench.extraction import METHODS, Method
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.ui.common.widgets import Fold, button, column, label, panel, row

_WHICH = (
    "These are several devices or temperatures. Extract for each device to get a result for each, and compare them. "
    "Extract jointly only if one set of parameters should describe them all."
)
_OTHERS = "These can read the data too, but are meant for another kind of device or sweep."
_CARD = "One SPICE card for all these data, by steps that you can edit and run one at a time."


Extract = Callable[[str], object]


def offer_methods(
    layout: QVBoxLayout,
    methods: Sequence[str],
    others: Sequence[str],
    several: Collection[str],
    extract: Extract,
    extract_each: Extract,
) -> None:
    """`others` are folded away. The data that suit those in `several` are of more than one device or temperature."""
    _list(layout, methods, several, extract, extract_each)
    if others:
        _list(folded := column(label(_OTHERS, "muted")), others, several, extract, extract_each)
        layout.addSpacing(6)
        layout.addWidget(Fold("Other methods", panel(folded)))


def _list(
    layout: QVBoxLayout, names: Sequence[str], several: Collection[str], extract: Extract, extract_each: Extract
) -> None:
    cards = [CARD_MODELS[name] for name in names if name in CARD_MODELS]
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
    if any(name in several for name in names):
        layout.addWidget(label(_WHICH))
    for method in (METHODS[name] for name in names if name not in CARD_MODELS):
        layout.addSpacing(6)
        heading = row(label(method.title, "heading"))
        heading.setStretch(0, 1)
        layout.addLayout(heading)
        layout.addWidget(label(method.summary, "muted"))
        if method.name in several:
            each = _button("Extract for each device", method, extract_each, "One result for each, to compare")
            jointly = _button("Extract jointly", method, extract, "One set of parameters for all these data")
            layout.addLayout(row(each, jointly, None))
        else:
            heading.addWidget(_button("Extract", method, extract))


def _button(text: str, method: Method, action: Extract, tip: str = "") -> QPushButton:
    """The title stands beside it, where it can wrap."""
    widget = button(text, partial(action, method.name), tip)
    widget.setAccessibleName(f"{text}: {method.title}")
    return widget
