"""How the notes begin that must be read beside the verdict."""

ONE_USER, NO_USERS = "The log has only one user", "The log has no users"
UNKNOWN_SIZES = "The log has no sizes under a name that ccemu knows"
