"""Tells the user of plug-ins and presets that were skipped because they are broken."""

import logging

from PySide6.QtCore import QObject, Qt, Signal

from instruments import registry
from workbench.ui.common.widgets import Banner

_LOGS = (registry.log, logging.getLogger("workbench.measurement.presets"))


class SkippedNotices(QObject):
    """Shows each such warning once. They are logged by whichever thread first needs the plug-in or the preset."""

    _logged = Signal(str)

    def __init__(self, banner: Banner) -> None:
        super().__init__(banner)
        self._banner, self._told = banner, set[str]()
        self._logged.connect(self._tell, Qt.ConnectionType.QueuedConnection)
        for problem in registry.problems:
            self._logged.emit(problem)

        def relay(record: logging.LogRecord) -> bool:
            self._logged.emit(record.getMessage())
            return True

        for log in _LOGS:
            log.addFilter(relay)
            self.destroyed.connect(lambda _=None, log=log: log.removeFilter(relay))

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._banner.add(message)
