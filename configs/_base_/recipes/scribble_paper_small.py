_base_ = "./_paper_small.py"

supervision = "scribble"
# Larger superpixels carry a scribble over its object's outline.
seeds = dict(fusion=dict(type="ScribbleFusion", superpixels=10000))
# With less weight on its seeds, the regulariser wipes out a small object.
propagation = dict(balance=0.7, lr=0.015, steps=(12, 24))
crf = dict(bilateral=(25, 8, 10))
instances = None
