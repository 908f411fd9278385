"""Features computed from columns of the PSM table."""
