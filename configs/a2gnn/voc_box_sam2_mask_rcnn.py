# Better masks, but not the paper's setting: SAM has learned from human masks.
_base_ = "./voc_box_mask_rcnn.py"
labels = _base_.labels + "_sam2"
custom_hooks = [dict(_base_.custom_hooks[0], config="box_sam2", out=labels)]
train_dataloader = dict(dataset=dict(ann_file=labels + "/instances.json"))
