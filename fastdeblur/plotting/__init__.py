"""Pictures of results. They are drawn without pyplot, so they need no display and leave its state alone."""
