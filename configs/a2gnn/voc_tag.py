# The tags are the classes that VOC's XML names; its boxes are not used.
_base_ = "./voc_box.py"
labels = _base_.labels_root + "/tag"
custom_hooks = [dict(_base_.custom_hooks[0], supervision="tag", out=labels)]
train_dataloader = dict(dataset=dict(data_prefix=dict(seg_map_path=labels + "/masks")))
