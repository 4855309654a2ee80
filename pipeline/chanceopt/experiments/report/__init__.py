"""The HTML report, the snapshot, and the settings of the figures and the audit."""
