"""The groups of controls on the page. Each passes what the user does to the session."""
