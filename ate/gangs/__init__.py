"""Testing several chips of a tray at once. That can only clear a chip: any other is then tested alone."""
