"""Results as text, plots and pages. A user's names are always text here, never markup."""
