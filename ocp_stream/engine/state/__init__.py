"""An engine's state as the records of a compacted topic. docs/state-format.md defines them."""

from ocp_stream.engine.state.changelog import Changelog
from ocp_stream.engine.state.restore import Restore

__all__ = ["Changelog", "Restore"]
