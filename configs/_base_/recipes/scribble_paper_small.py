_base_ = "./_paper_small.py"

supervision = "scribble"
# Larger superpixels carry a scribble over its object's outline.
seeds = dict(fusion=dict(type="ScribbleFusion", superpixels=10000))
graph = dict(nodes=dict(level_weights=(1, 1, 0.5)))
propagation = dict(balance=0.5, regulariser=1, hidden=32, lr=0.03, steps=(6, 12))
instances = None
