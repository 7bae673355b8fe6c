_base_ = "./_paper_small.py"

supervision = "point"
seeds = dict(fusion=dict(type="PointFusion"), click_reach=0.8)
propagation = dict(balance=0.55)
instances = None
