"""How video is played. The viewers, the server and the rivals all go by this.

A viewing that starts at time s plays its segment i at s + `startup` + i · `segment`. A segment that comes late stalls
the viewer, and moves all later deadlines by as much. So one number, the *origin*, fixes a viewing's deadlines: the time
at which its first segment would have played, had it all been watched without a stall. A viewing that has skipped the
start of its title, as after a jump, plays its first segment after `startup` too.
"""

from math import ceil
from typing import NamedTuple


class Video(NamedTuple):
    """Times are in seconds. A viewer may be sent a segment from `buffer` before it is due."""

    segment: float
    bitrate: float
    startup: float
    buffer: float

    @property
    def segment_bytes(self) -> int:
        return max(1, round(self.segment * self.bitrate / 8))

    @property
    def seconds_a_byte(self) -> float:
        return self.segment / self.segment_bytes

    def segments_in(self, watched: float) -> int:
        """Return how many segments a viewer needs to watch for so long.

        >>> [Video(4, 5e6, 2, 30).segments_in(seconds) for seconds in (0, 4, 4.5)]
        [0, 1, 2]
        """
        return ceil(watched / self.segment - 1e-9)
