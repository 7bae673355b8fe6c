_base_ = "./_paper_small.py"

supervision = "scribble"
seeds = dict(fusion=dict(type="ScribbleFusion"))
propagation = dict(balance=0.7, regulariser=1, hidden=32, lr=0.03, steps=(6, 12))
instances = None
