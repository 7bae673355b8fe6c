# The paper's ablations, for `a2gnn ablate --config box_paper_dino --rows`.
# A row that several of its tables share stands once.
no_reg = {"propagation.regulariser": 0}
no_mp = {"propagation.multi_point": 0}
no_check = {"propagation.consistency": None}
ce = {**no_reg, **no_mp, **no_check}
walk = {"propagation": dict(type="RandomWalk")}
no_ar = {"graph.regulariser": 0}
distance = {"graph.edges": "features", "graph.train": None}
affinity_m_f = {"seeds.fusion.affinity_labels": "M_F"}

# Each row's changes, and the paper's mIoU for it.
table = {
    "Full A²GNN": ({}, 78.8),
    "SEAM, background from boxes": ({"propagation": None, "seeds.fusion.labels": "M_I"}, 62.3),
    "Random walk, L_Ac": ({**walk, **no_ar}, 70.3),
    "Random walk, L_Ac + L_Ar": (walk, 71.3),
    "L_ce": (ce, 73.8),
    "L_ce + L_reg": ({**no_mp, **no_check}, 74.9),
    "L_ce + L_mp": ({**no_reg, **no_check}, 75.9),
    "L_ce + L_mp + check": (no_reg, 77.2),
    "L_ce + L_reg + L_mp": (no_check, 78.1),
    "Superpixel nodes, feature distance": ({**distance, "graph.superpixels": 600}, 73.3),
    "Cell nodes, feature distance": (distance, 74.7),
    "Attention by cosine alone": ({"propagation.layer.beta": 0}, 73.1),
    "Attention by edges alone": ({"propagation.layer.cosine": False}, 77.3),
    "Affinity from M_F, L_Ac": ({**affinity_m_f, **no_ar}, 74.5),
    "Affinity from M_g, L_Ac": (no_ar, 71.7),
    "Affinity from M_F, L_Ac + L_Ar": (affinity_m_f, 76.1),
    "A²GNN taught by M_F": ({"seeds.fusion.labels": "M_F"}, 73.2),
    "GCN, L_ce": ({**ce, "propagation.layer.type": "GCNLayer"}, None),
    "GAT, L_ce": ({**ce, "propagation.layer.type": "GATLayer"}, None),
    "AGNN, L_ce": ({**ce, "propagation.layer.beta": 0}, 71.9),
}
rows = {name: row[0] for name, row in table.items()}
published = {name: row[1] for name, row in table.items()}
