"""How the notes begin that must be read beside the verdict."""

ONE_USER, NO_USERS = "The log has only one user", "The log has no users"
UNKNOWN_SIZES = "The log has no sizes under a name that ccemu knows"
SEGMENT_LOG, VIEWING_LOG = "The log has segments of video", "The log has viewings"
OTHER_PACE = "The log's players fetch their segments at another pace"
LEFT_OUT = "The rows that files leaves out are not on the link that is sized"
ABOUT_THE_LOG = (ONE_USER, NO_USERS, SEGMENT_LOG, VIEWING_LOG, OTHER_PACE, LEFT_OUT)
