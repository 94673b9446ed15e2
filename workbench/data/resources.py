"""Where the shipped files are."""

from pathlib import Path


def resource_path(*parts: str) -> Path:
    """A file or folder under resources/, which a wheel carries inside the package."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "_resources"
    return (installed if installed.is_dir() else package.parent / "resources").joinpath(*parts)
