"""The settings of a method that puts its values into the user's own SPICE card. The window has a field for them."""

from workbench.data.settings import Settings, setting

_GROUP = "Your own card"


class StartCardSettings(Settings):
    start: str = setting(
        "", "Start card", group=_GROUP, help="A file with your BSIMSOI card, or its text. The values are put into it."
    )
    model: str = setting("", "Model", group=_GROUP, help="The start card's model to use, if several could be meant.")
    section: str = setting("", "Section", group=_GROUP, help="The start card's .lib section to use, if it has several.")
