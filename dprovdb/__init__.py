"""DProvDB."""
