_base_ = "./_paper_small.py"

supervision = "scribble"
# Larger superpixels carry a scribble over its object's outline.
seeds = dict(fusion=dict(type="ScribbleFusion", superpixels=10000))
# The regulariser wipes out an object that the first stage has not yet learned.
propagation = dict(balance=0.5, steps=(14, 10))
instances = None
