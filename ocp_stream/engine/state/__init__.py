"""An engine's state as the records of a compacted topic; see docs/internals/state-format.md."""

from ocp_stream.engine.state.changelog import Changelog
from ocp_stream.engine.state.restore import Restore

__all__ = ["Changelog", "Restore"]
