"""The methods of --compensation. To add one, see docs/architecture.md."""

# By method and class of model: the function that makes the compensator from the model, its front end and the options.
# Its module, in this package, is imported when it is chosen.
COMPENSATORS = {
    ("vts", "GmmSet"): "gmm.methods:vts",
    ("jud", "GmmSet"): "gmm.methods:jud",
    ("none", "GmmSet"): "gmm.methods:uncompensated",
    ("vts", "Sgmm"): "sgmm.compensator:jud",
    ("jud", "Sgmm"): "sgmm.compensator:jud",
    ("none", "Sgmm"): "sgmm.compensator:uncompensated",
}
METHODS = tuple(dict.fromkeys(method for method, _ in COMPENSATORS))
