# Saliency/ holds one grey PNG for each training image.
_base_ = "./voc_tag.py"
labels = _base_.labels_root + "/tag_saliency"
custom_hooks = [dict(_base_.custom_hooks[0], out=labels, saliency=_base_.data_root + "/Saliency")]
train_dataloader = dict(dataset=dict(data_prefix=dict(seg_map_path=labels + "/masks")))
