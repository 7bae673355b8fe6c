# No trained weights are published, so no results are listed.
Collections:
  - Name: A2GNN
    Paper:
      Title: Affinity Attention Graph Neural Network for Weakly Supervised Semantic Segmentation
Models:
  - Name: coco_box_mask_rcnn
    In Collection: A2GNN
    Config: configs/a2gnn/coco_box_mask_rcnn.py
  - Name: voc_box
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box.py
  - Name: voc_box_deeplabv2
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_deeplabv2.py
  - Name: voc_box_deeplabv2_res2net
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_deeplabv2_res2net.py
  - Name: voc_box_laptop
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_laptop.py
  - Name: voc_box_mask_rcnn
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_mask_rcnn.py
  - Name: voc_box_mask_rcnn_laptop
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_mask_rcnn_laptop.py
  - Name: voc_box_online_seeds
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_online_seeds.py
  - Name: voc_box_paper
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_paper.py
  - Name: voc_box_pspnet
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_pspnet.py
  - Name: voc_box_sam2
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_sam2.py
  - Name: voc_box_sam2_mask_rcnn
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_sam2_mask_rcnn.py
  - Name: voc_box_tree_fcn
    In Collection: A2GNN
    Config: configs/a2gnn/voc_box_tree_fcn.py
  - Name: voc_point
    In Collection: A2GNN
    Config: configs/a2gnn/voc_point.py
  - Name: voc_point_paper
    In Collection: A2GNN
    Config: configs/a2gnn/voc_point_paper.py
  - Name: voc_scribble
    In Collection: A2GNN
    Config: configs/a2gnn/voc_scribble.py
  - Name: voc_scribble_paper
    In Collection: A2GNN
    Config: configs/a2gnn/voc_scribble_paper.py
  - Name: voc_tag
    In Collection: A2GNN
    Config: configs/a2gnn/voc_tag.py
  - Name: voc_tag_paper
    In Collection: A2GNN
    Config: configs/a2gnn/voc_tag_paper.py
  - Name: voc_tag_saliency
    In Collection: A2GNN
    Config: configs/a2gnn/voc_tag_saliency.py
  - Name: voc_tag_saliency_paper
    In Collection: A2GNN
    Config: configs/a2gnn/voc_tag_saliency_paper.py
