# @package _global_
interval: null          # minutes a slot, to coarsen the input; any multiple of its own that divides the day
start: null             # first date to use, as 2024-01-31
end: null               # last date to use
