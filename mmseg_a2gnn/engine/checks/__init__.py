"""What a training config is checked for, before anything is labelled."""

from mmengine.logging import MMLogger


def log_warning(message: str) -> None:
    """Warn in the training job's own log."""
    MMLogger.get_current_instance().warning(message)
