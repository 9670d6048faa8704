"""The widget that every filter gets. Start at `dock`."""
