_base_ = "./_paper_small.py"

supervision = "scribble"
# Larger superpixels carry a scribble over its object's outline.
seeds = dict(fusion=dict(type="ScribbleFusion", superpixels=10000))
propagation = dict(balance=0.5)
instances = None
