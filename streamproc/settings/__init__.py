"""The settings, and how flags, variables and a file combine into them."""

import sys

from streamproc.settings import file_references
from streamproc.settings.alerts import AlertSettings
from streamproc.settings.enrichments import EnrichmentSettings
from streamproc.settings.loading import load_settings
from streamproc.settings.security import SecuritySettings
from streamproc.settings.service import Settings
from streamproc.settings.sketch import SketchSettings

# Earlier releases' pickles of an extractor's name look for it here.
sys.modules[f"{__name__}.beside"] = file_references

__all__ = [
    "AlertSettings",
    "EnrichmentSettings",
    "SecuritySettings",
    "Settings",
    "SketchSettings",
    "load_settings",
]
