"""libCacheSim's miss ratios for six policies, one after another. It runs in libCacheSim's own environment.

python six_policies.py TRACE CACHE_BYTES
"""

import sys
from importlib import import_module

if __name__ == "__main__":
    simulator = import_module("libcachesim")
    for policy in ("LRU", "LFU", "Sieve", "S3FIFO", "ARC", "WTinyLFU"):
        trace = simulator.TraceReader(sys.argv[1], simulator.TraceType.ORACLE_GENERAL_TRACE)
        print(policy, getattr(simulator, policy)(int(sys.argv[2])).process_trace(trace)[0])
