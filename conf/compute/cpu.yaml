# This process, with compiled kernels.
kind: cpu
threads: null           # all the cores allotted
memory: null            # all that is allotted; data beyond a quarter of it is streamed from disk
