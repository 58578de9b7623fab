"""The baseline: make and hash a library, then XOR and hash one file for each user. No emulation can do less.

python floor.py FILES USERS FILE_SIZE
"""

import sys

import numpy as np
from blake3 import blake3


def main(files: int, users: int, file_size: int) -> None:
    words = file_size // 8
    library = np.asarray(np.random.PCG64(0).random_raw(files * words)).reshape(files, words)
    for file in library:
        blake3(file.data.cast("B")).digest()
    decoded = np.empty(words, np.uint64)
    for user in range(users):
        np.bitwise_xor(library[user * files // users], library[-1], out=decoded)
        blake3(decoded.data.cast("B")).digest()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
