"""The figures that the paper prints, to set beside ours. Nothing is computed from them but verdicts."""

CITATION = (
    "Guan, Qiu and Zhao, “ReWeave: Traffic Engineering with Robust Path Weaving for Localized Link Failure Recovery”, "
    "ICNP 2025 (arXiv 2509.00708)"
)

TUNNELS = {"Viatel": 15_095, "Cogentco": 52_869, "north_america": 133_042, "africa": 322_990}
BACKUP_PATHS = {"Viatel": 1_240, "Cogentco": 3_194, "north_america": 5_440, "africa": 8_336}
FULL_BACKUP_SHARE = {"Viatel": 0.3696, "Cogentco": 0.8726, "north_america": 1.0, "africa": 1.0}
KSP_PATHS = {"Viatel": 58_892, "Cogentco": 307_590, "north_america": 458_880}

K_VALUES = (6, 7, 8, 9, 10)
BACKUP_RISK = {
    "Viatel": (0.4843, 0.4936, 0.4698, 0.4800, 0.4841),
    "Cogentco": (0.4274, 0.3971, 0.3791, 0.3612, 0.3367),
    "north_america": (0.4078, 0.3798, 0.3577, 0.3402, 0.3233),
    "africa": (0.4356, 0.4095, 0.3907, 0.3683, 0.3495),
}

GAINS = {("dote", "figret"): ((0.041, 0.202), (0.072, 0.378)), ("harp",): ((0.105, 0.201), (0.295, 0.409))}
"""How far below these baselines the mean, and the worst, normalised MLU lies after one failure: least and most."""

PRECOMPUTATION_S = {
    "Viatel": {"flexile": 412, "harp": 5507, "figret": 3516, "dote": 1195, "dote-weave": 1094},
    "Cogentco": {"flexile": 1316, "harp": 14435, "figret": 7455, "dote": 2893, "dote-weave": 2634},
    "north_america": {"flexile": 16958, "harp": 22279, "figret": 5679, "dote": 3156, "dote-weave": 3050},
    "africa": {"figret": 19275, "dote": 8020, "dote-weave": 7707},
}
RESPONSE_S = {
    "Viatel": {"lp-previous": 6.54, "harp": 5.34, "figret": 0.07, "dote": 0.02, "dote-weave": 0.02},
    "Cogentco": {"lp-previous": 19.82, "harp": 15.22, "figret": 0.28, "dote": 0.06, "dote-weave": 0.06},
    "north_america": {"lp-previous": 55.86, "harp": 35.81, "figret": 1.00, "dote": 0.15, "dote-weave": 0.15},
    "africa": {"lp-previous": 142.66, "figret": 1.67, "dote": 0.28, "dote-weave": 0.29},
}

VARIANTS = {
    ("ksp", "ksp"): (60_132, 8588),
    ("ksp", "edksp"): (59_260, 8588),
    ("edksp", "edksp"): (15_463, 1094),
    ("edksp", "ksp"): (16_335, 1094),
}
"""On Viatel, by tunnels and backups: the number of paths, and the seconds of training."""

NOISES = (0.1, 0.2, 0.3)
NOISE_CHANGE = {
    "Viatel": (0.0007, 0.0016, 0.0033, 0.0259),
    "Cogentco": (-0.0121, -0.0010, 0.0341, -0.0433),
    "north_america": (-0.0004, 0.0, 0.0016, 0.0211),
}
"""The change of the mean MLU at each level of noise, then of the 99th percentile at the highest."""
