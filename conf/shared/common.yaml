# @package _global_
overwrite: false        # replace a finished output folder; files that you added to it are kept
seed: 0
