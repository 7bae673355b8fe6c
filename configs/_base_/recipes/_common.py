# A base for a recipe of your own that shares no part with ours. docs/parts.md explains the keys.
max_side = 640
small_box = 0
ignore_below = None
