"""The contact check: are the probes down, and is the gate whole?"""

from workbench.measurement.contact.check import check_contact
from workbench.measurement.contact.verdict import Verdict

__all__ = ["Verdict", "check_contact"]
