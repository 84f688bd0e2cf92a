"""OpenFlow's errors (OpenFlow 1.3.5, section 7.4.4), each as its type and its code."""

from reweave.dataplane.errors import MalformedError

Code = tuple[int, int]

INCOMPATIBLE, NOT_WELCOME = (0, 0), (0, 1)
BAD_TYPE, BAD_MULTIPART, BAD_EXPERIMENTER, NOT_PERMITTED, BAD_LENGTH = ((1, code) for code in (1, 2, 3, 5, 6))
BAD_VERSION, BAD_EXPERIMENTER_TYPE, UNKNOWN_BUFFER, IS_SLAVE = ((1, code) for code in (0, 4, 8, 10))
BAD_PORT, MULTIPART_OVERFLOW = (1, 11), (1, 13)
BAD_MATCH_TYPE, BAD_MATCH, BAD_MASK, BAD_PREREQUISITE, REPEATED_FIELD = ((4, code) for code in (0, 6, 8, 9, 10))
FLOW_FAILED, BAD_TABLE, OVERLAP = (5, 0), (5, 2), (5, 3)
BAD_TIMEOUT, BAD_FLOW_COMMAND, BAD_FLOW_FLAGS = ((5, code) for code in (5, 6, 7))
GROUP_EXISTS, INVALID_GROUP, UNKNOWN_GROUP = ((6, code) for code in (0, 1, 8))
CANNOT_WATCH, BAD_GROUP_TYPE, BAD_GROUP_COMMAND, BAD_BUCKET = ((6, code) for code in (6, 10, 11, 12))
BAD_QUEUE_PORT = 9, 0
BAD_FLAGS = 10, 0
STALE, BAD_ROLE = (11, 0), (11, 2)


class RefusalError(MalformedError):
    """A message that is understood, and has an error code of its own."""

    def __init__(self, code: Code, cause: str) -> None:
        super().__init__(cause)
        self.code = code
