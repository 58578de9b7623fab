"""Each scheme and rival in one line, for a reader who has never heard of coded caching."""

from emulator.formulas.registry import CENTRALIZED

_CODING = "The server mixes pieces, so that one packet serves users who want different files."
_PLANNED = f"Each cache holds pieces of every file, by a fixed plan. {_CODING}"
_AT_RANDOM = f"Each cache holds the same share of every file, picked at random. {_CODING}"
_LINES = {
    **dict.fromkeys(("dec-man", "dec-wtp", "dec-yma", "gbd", "adaptive"), _AT_RANDOM),
    **dict.fromkeys((*CENTRALIZED, "arrays"), _PLANNED),
    "best": f"Each cache holds pieces of every file, by the known plan that sends least. {_CODING}",
    "weighted": f"The caches are filled once, with different pieces of the popular files. {_CODING}",
    "online": f"The caches hold different pieces of the popular files, and change them as tastes do. {_CODING}",
    "popular": "Every cache is filled once with the most popular files, whole.",
    "uncoded": "Every cache holds the same part of every file, and the rest is sent as it is.",
    "local": "Each cache is filled once with what its own users have liked most.",
    "knapsack": "Every cache is filled once with the parts that are expected to save most.",
    "segments": "Every cache is filled once with the stretches of video that had to be sent most often.",
    "lru": "Each cache keeps what its own users asked for most recently.",
    "lfu": "Each cache keeps what its own users ask for most often.",
    "sieve": "Each cache keeps what its own users asked for again, and soon drops the rest.",
    "s3fifo": "Each cache gives a new file a short trial, and keeps it if it is asked for again.",
    "heard": "Every cache listens to all that is broadcast, and keeps what is popular.",
    "unicast": "There is no cache, and each user gets a stream of its own.",
}


def in_plain_words(scheme: str, has_viewers: bool) -> str:
    line = _LINES.get(scheme, _PLANNED if "+" in scheme else "This is a scheme of your own.")
    return line.replace("file", "title").replace("user", "viewer") if has_viewers else line
