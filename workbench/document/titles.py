"""What an item is called where the tree is not there to show its device."""

import re


def with_device(device: str, item: str) -> str:
    """Return the device's name and the item's, or only the item's if that begins with the device's."""
    return item if re.match(rf"{re.escape(device)}(?:[~_ -]|\.[A-Za-z]|$)", item) else f"{device}: {item}"
