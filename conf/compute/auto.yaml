# GPUs if they work, else cpu.
kind: auto
