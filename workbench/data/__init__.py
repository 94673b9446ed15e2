"""The Dataset, and the plain values that every other package shares."""

from instruments.flags import Flag
from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.errors import Cancelled, MissingMetadata, UserError

__all__ = ["Array", "Cancelled", "Dataset", "Flag", "Mask", "MissingMetadata", "UserError"]
