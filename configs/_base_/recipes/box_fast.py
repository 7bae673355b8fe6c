# The prior of box alone, with one pass on a smaller crop. Nothing is trained.
_base_ = "./box.py"

seeds = dict(mirror=False, largest_crop=128)
propagation = None
