"""From equations to answers."""
