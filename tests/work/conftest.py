from tests.document.conftest import calls, device, project

__all__ = ["calls", "device", "project"]
