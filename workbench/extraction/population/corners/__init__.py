"""Fast and slow cards that respect the correlation between extracted parameters."""

from workbench.extraction.population.corners.build import Corner, Corners, Sample, make_corners
from workbench.extraction.population.corners.components import Components
from workbench.extraction.population.corners.figures import Figure, Probe, figures_of, probe_from
from workbench.extraction.population.corners.views import cloud_plot, components_plot, library, to_json

__all__ = [
    "Components",
    "Corner",
    "Corners",
    "Figure",
    "Probe",
    "Sample",
    "cloud_plot",
    "components_plot",
    "figures_of",
    "library",
    "make_corners",
    "probe_from",
    "to_json",
]
