"""The settings, and how flags, variables and a file combine into them."""

from streamproc.settings.alerts import AlertSettings
from streamproc.settings.enrichments import EnrichmentSettings
from streamproc.settings.loading import load_settings
from streamproc.settings.security import SecuritySettings
from streamproc.settings.service import Settings
from streamproc.settings.sketch import SketchSettings

__all__ = [
    "AlertSettings",
    "EnrichmentSettings",
    "SecuritySettings",
    "Settings",
    "SketchSettings",
    "load_settings",
]
