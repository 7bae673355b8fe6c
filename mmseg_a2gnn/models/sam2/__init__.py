"""SAM 2.1 on still images (Ravi et al., 2024). It has learned from human masks."""
