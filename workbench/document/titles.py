"""What an item is called where the tree is not there to show its device."""

import re


def with_device(device: str, item: str) -> str:
    """Both names, unless the item's begins with the device's, as that of an imported file often does."""
    return item if re.match(rf"{re.escape(device)}(?:[~_ -]|\.[A-Za-z]|$)", item) else f"{device}: {item}"
