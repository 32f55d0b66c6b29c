"""Alerts: the leader judges each view, and says on a topic when a limit is passed."""

from streamproc.alerts.alerter import Alerter, stored_statuses

__all__ = ["Alerter", "stored_statuses"]
